"""The graph's elementwise operations as IR on vectors. They treat NaN as NumPy does."""

from __future__ import annotations

from collections.abc import Sequence

from ocp.compile.native.ir import Writer, literal, vector

# `contract` allows a fused multiply-add, and nothing else.
INSTRUCTIONS = {"add": "fadd contract", "subtract": "fsub contract", "multiply": "fmul contract", "divide": "fdiv"}
INSTRUCTIONS["negative"] = "fneg"
INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil"}


def elementwise(out: Writer, op: str, args: Sequence[str], lanes: int, definitions: dict[str, str]) -> str:
    """The result. The functions that it calls are added to `definitions`."""
    kind, x = vector(lanes), args[0]

    def choose(condition: str, a: str, b: str, then: str, otherwise: str) -> str:
        mask = out.let(f"fcmp {condition} {kind} {a}, {b}")
        return out.let(f"select {vector(lanes, 'i1')} {mask}, {kind} {then}, {kind} {otherwise}")

    match op:
        case _ if op in INSTRUCTIONS:
            return out.let(f"{INSTRUCTIONS[op]} {kind} {', '.join(args)}")
        case "minimum" | "maximum":
            return choose("uno", x, x, x, choose("olt" if op == "minimum" else "ogt", x, args[1], x, args[1]))
        case "sign":
            return choose("ogt", x, literal(0), literal(1), choose("olt", x, literal(0), literal(-1), x))
        case "clip":
            x = choose("ogt", x, args[1], x, args[1])
            return choose("olt", x, args[2], x, args[2])
        case _ if op in INTRINSICS:
            name = f"@llvm.{INTRINSICS[op]}.v{lanes}f64"
            definitions[name] = f"declare {kind} {name}({kind})"
            return out.let(f"call {kind} {name}({kind} {x})")
        case _:
            # The C library has the other operations, under the same names.
            name, result = "@pow" if op == "power" else f"@{op}", "poison"
            definitions[name] = f"declare double {name}({', '.join(['double'] * len(args))}) nounwind memory(none)"
            for lane in range(lanes):
                scalars = ", ".join("double " + out.let(f"extractelement {kind} {arg}, i32 {lane}") for arg in args)
                value = out.let(f"call double {name}({scalars})")
                result = out.let(f"insertelement {kind} {result}, double {value}, i32 {lane}")
            return result
