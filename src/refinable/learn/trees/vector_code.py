"""What the kernels that are written in LLVM's own terms share: vectors of float32 in arrays."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir


class VectorCode:
    """Emits the instructions for vectors of ``width``, within one numba intrinsic."""

    def __init__(self, context: Any, builder: Any, width: int) -> None:
        self.context, self.builder = context, builder
        self.type = ir.VectorType(ir.FloatType(), width)
        self.bits = ir.VectorType(ir.IntType(32), width)

    def start_of(self, kind: Any, array: Any) -> Any:
        """Return the pointer to the first element of an array of the numba type ``kind``."""
        return self.context.make_array(kind)(self.context, self.builder, array).data

    def length_of(self, kind: Any, array: Any, axis: int = 0) -> Any:
        """Return the length along one axis of an array of the numba type ``kind``."""
        shape = self.context.make_array(kind)(self.context, self.builder, array).shape
        return self.builder.extract_value(shape, axis)

    def moved(self, pointer: Any, index: Any, stride: int = 1) -> Any:
        """Return the pointer that is ``index`` times ``stride`` elements further on."""
        return self.builder.gep(pointer, [self.builder.mul(index, index.type(stride))])

    def past(self, pointer: Any, count: int) -> Any:
        """Return the pointer that is a fixed ``count`` of elements further on."""
        return self.builder.gep(pointer, [ir.IntType(64)(count)])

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

    def chosen(self, options: list[Any], turns: list[Any]) -> Any:
        """Return in each lane the option whose number has the ``turns`` as its binary digits."""
        for turn in turns:
            pairs = zip(options, options[len(options) // 2 :], strict=False)
            options = [self.builder.select(turn, right, left) for left, right in pairs]
        return options[0]

    def entries(self, table: Any, index: Any) -> Any:
        """Return in each lane the entry that ``index`` names, of the vector from ``table`` on."""
        builder, given, result = self.builder, self.load(table), self.type(None)
        for lane in map(ir.IntType(32), range(self.type.count)):
            entry = builder.extract_element(given, builder.extract_element(index, lane))
            result = builder.insert_element(result, entry, lane)
        return result

    def loop(self, count: Any, first: list[Any], step: Callable[..., list[Any]]) -> list[Any]:
        """Return what ``count`` ≥ 1 rounds of ``step(index, *values)`` make of the ``first``."""
        builder = self.builder
        before, body = builder.block, builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        starts = [count.type(0), *first]
        index, *values = (builder.phi(start.type) for start in starts)
        found, following = step(index, *values), builder.add(index, index.type(1))
        for value, start, later in zip([index, *values], starts, [following, *found], strict=True):
            value.add_incoming(start, before)
            value.add_incoming(later, builder.block)
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", following, count), body, after)
        builder.position_at_end(after)
        return found
