"""A HEPData submission, written with hepdata_lib and checked by hepdata-validator."""

import contextlib
import shutil
import tarfile
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import refinable
from refinable.errors import RefinableError, RefinableWarning
from refinable.labels import Labels
from refinable.publish.tables import Table
from refinable.storage import PathLike

_LIKELIHOOD = "likelihood.tar.gz"
_LARGEST_RESOURCE = 100 * 1000**2  # hepdata_lib takes no more
_LONGEST_NAME = 64


def write_submission(
    tables: Iterable[Table],
    labels: Labels,
    likelihood: PathLike,
    index: PathLike,
    archive: PathLike,
) -> None:
    """Write the submission into the folder of its ``index``, and as the ``archive`` to upload."""
    # On import this changes how PyYAML's fast loader reads mappings, for the whole process.
    import hepdata_lib
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    submission, folder = hepdata_lib.Submission(), Path(index).parent
    submission.comment = f"Results of an analysis made with refinable {refinable.__version__}."
    for number, table in enumerate((table for table in tables if table.rows), 1):
        submission.add_table(_converted(table, number, labels))
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder.parent) as name:
        scratch = Path(name).resolve()
        _attach(submission, Path(likelihood), scratch / _LIKELIHOOD)
        with contextlib.chdir(scratch):  # it puts its archive into the working directory
            submission.create_files("files", validate=False)
        validator = FullSubmissionValidator(autoload_remote_schemas=False)
        if not validator.validate(directory=str(scratch / "files")):
            faults = (each.message for own in validator.get_messages().values() for each in own)
            raise RefinableError(f"HEPData would refuse the submission: {' '.join(faults)}")
        # The validator refuses a folder with a table that the index does not list.
        for old in (*folder.glob("*.yaml"), *folder.glob(_LIKELIHOOD)):
            old.unlink()
        for file in sorted((scratch / "files").iterdir(), key=lambda f: f.name == Path(index).name):
            file.replace(folder / file.name)
        shutil.move(scratch / "submission.tar.gz", archive)


def _attach(submission: Any, likelihood: Path, packed: Path) -> None:
    def anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
        member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
        return None if Path(member.name).name.startswith(".") else member

    with tarfile.open(packed, "w:gz", compresslevel=3) as stream:
        stream.add(likelihood, "likelihood", filter=anonymous)
    if (size := packed.stat().st_size) > _LARGEST_RESOURCE:
        warnings.warn(
            f"{likelihood} packs to {size / 1e6:.0f} MB, too much for HEPData, and is left out. "
            "Publish it in a data repository, and link to it from the submission.",
            RefinableWarning,
            stacklevel=1,
        )
        return
    about = "The likelihood. Unpack it, and open it with refinable.Likelihood.load('likelihood')."
    submission.add_additional_resource(about, str(packed), copy_file=True)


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
