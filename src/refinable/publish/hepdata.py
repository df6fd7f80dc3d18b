"""A HEPData submission, written with hepdata_lib and checked by hepdata-validator."""

import contextlib
import re
import shutil
import tarfile
import tempfile
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import refinable
from refinable.errors import RefinableError, RefinableWarning
from refinable.labels import Labels
from refinable.publish.tables import Table
from refinable.storage import PathLike

_LIKELIHOOD = "likelihood.tar.gz"
_ARCHIVE = "submission.tar.gz"
LARGEST_ARCHIVE = 52_000_000
"""The bytes that HEPData takes in one upload."""
_LONGEST_NAME = 64


def write_submission(
    tables: Iterable[Table],
    labels: Labels,
    likelihood: PathLike,
    index: PathLike,
    archive: PathLike,
    cautions: Sequence[str] = (),
) -> None:
    """Write the submission into the folder of its ``index``, and as the ``archive`` to upload.

    Its comment lists the ``cautions``, and each table says that there are some.
    """
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    folder, tables = Path(index).parent, [table for table in tables if table.rows]
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder.parent) as name:
        scratch = Path(name).resolve()
        packed = _packed(Path(likelihood), scratch / _LIKELIHOOD)
        size, limit = packed.stat().st_size, f"HEPData's {LARGEST_ARCHIVE / 1e6:g} MB"
        if size > LARGEST_ARCHIVE or not _fits(tables, labels, cautions, scratch, packed):
            if not _fits(tables, labels, cautions, scratch, None):
                raise RefinableError(f"The tables alone are over {limit}. Use smaller `scans`.")
            warnings.warn(
                f"{likelihood} packs to {size / 1e6:.0f} MB and is left out, since the submission "
                f"would be over {limit}. Publish it in a data repository, and link to it from "
                "the submission.",
                RefinableWarning,
                stacklevel=1,
            )
        validator = FullSubmissionValidator(autoload_remote_schemas=False)
        if not validator.validate(directory=str(scratch / "files")):
            faults = (each.message for own in validator.get_messages().values() for each in own)
            raise RefinableError(f"HEPData would refuse the submission: {' '.join(faults)}")
        # The validator refuses a folder with a table that the index does not list.
        for old in (*folder.glob("*.yaml"), *folder.glob(_LIKELIHOOD)):
            old.unlink()
        for file in sorted((scratch / "files").iterdir(), key=lambda f: f.name == Path(index).name):
            file.replace(folder / file.name)
        shutil.move(scratch / _ARCHIVE, archive)


def _fits(
    tables: Sequence[Table],
    labels: Labels,
    cautions: Sequence[str],
    scratch: Path,
    likelihood: Path | None,
) -> bool:
    """Write the files and their archive into ``scratch``, and say whether HEPData takes it."""
    # On import this changes how PyYAML's fast loader reads mappings, for the whole process.
    import hepdata_lib

    submission = hepdata_lib.Submission()
    made = f"Results of an analysis made with refinable {refinable.__version__}."
    # HEPData shows the comment as HTML.
    listed = (f"Warning: {re.sub('<(?=[A-Za-z/!?])', '< ', caution)}" for caution in cautions)
    submission.comment = "\n\n".join([made, *listed])
    for number, table in enumerate(tables, 1):
        converted = _converted(table, number, labels)
        converted.description += " See the warnings in the record's comment." * bool(cautions)
        submission.add_table(converted)
    if likelihood:
        about = (
            "The likelihood. Unpack it, and open it with refinable.Likelihood.load('likelihood')."
        )
        submission.add_additional_resource(about, str(likelihood), copy_file=True)
    shutil.rmtree(scratch / "files", ignore_errors=True)
    with contextlib.chdir(scratch):  # it puts its archive into the working directory
        submission.create_files("files", validate=False)
    return (scratch / _ARCHIVE).stat().st_size <= LARGEST_ARCHIVE


def _packed(likelihood: Path, target: Path) -> Path:
    def anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
        member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
        return None if Path(member.name).name.startswith(".") else member

    with tarfile.open(target, "w:gz", compresslevel=3) as stream:
        stream.add(likelihood, "likelihood", filter=anonymous)
    return target


def _converted(table: Table, number: int, labels: Labels) -> Any:
    import hepdata_lib

    # The number keeps names, and the files named after them, apart where they are cut.
    converted = hepdata_lib.Table(f"{number} {table.name}"[:_LONGEST_NAME])
    converted.description, converted.location = table.description, table.name
    if labels.energy:
        converted.keywords["cmenergies"] = [1000 * labels.energy]
    names = [*table.independent, *table.dependent]
    for place, (name, column) in enumerate(zip(names, zip(*table.rows, strict=True), strict=True)):
        independent = place < len(table.independent)
        values = ["-" if value is None else value for value in column]
        variable = hepdata_lib.Variable(
            name, is_independent=independent, is_binned=False, values=values
        )
        if not independent:
            variable.add_qualifier("LUMINOSITY", labels.luminosity, "fb$^{-1}$")
        converted.add_variable(variable)
    return converted
