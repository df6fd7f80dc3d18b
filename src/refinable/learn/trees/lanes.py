"""What the kernels that are written in LLVM's own terms share: vectors of float32 in arrays."""

from typing import Any

from llvmlite import ir


class Lanes:
    """Emits the instructions for vectors of ``width``, within one numba intrinsic."""

    def __init__(self, context: Any, builder: Any, width: int) -> None:
        self.context, self.builder = context, builder
        self.type = ir.VectorType(ir.FloatType(), width)
        self.bits = ir.VectorType(ir.IntType(32), width)

    def start_of(self, kind: Any, array: Any) -> Any:
        """Return the pointer to the first element of an array of the numba type ``kind``."""
        return self.context.make_array(kind)(self.context, self.builder, array).data

    def load(self, pointer: Any) -> Any:
        """Return the vector that starts at ``pointer``."""
        start = self.builder.bitcast(pointer, self.type.as_pointer())
        return self.builder.load(start, align=4, typ=self.type)

    def store(self, pointer: Any, vector: Any) -> None:
        """Write ``vector`` from ``pointer`` on."""
        self.builder.store(vector, self.builder.bitcast(pointer, self.type.as_pointer()), align=4)

    def add_to(self, pointer: Any, vector: Any) -> None:
        """Add ``vector`` to the one that starts at ``pointer``."""
        self.store(pointer, self.builder.fadd(self.load(pointer), vector))

    def repeated(self, number: Any) -> Any:
        """Return the vector that has ``number`` in every lane."""
        first = self.builder.insert_element(self.type(None), number, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, self.bits(None))

    def product_plus(self, one: Any, other: Any, added: Any) -> Any:
        """Return one · other + added, in one instruction where the processor has it."""
        fused = ["contract"]
        return self.builder.fadd(self.builder.fmul(one, other, flags=fused), added, flags=fused)
