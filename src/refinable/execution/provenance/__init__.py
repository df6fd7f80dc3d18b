"""What keeps a result true to the analyst's code and files, and to the run that asked for it.

One of the `runs` begins by noting the `contents` of what its config has `named`. Each job works
under the `guard`, `watching` what else it reads, and leaves one of the `receipts` for later plans.
"""
