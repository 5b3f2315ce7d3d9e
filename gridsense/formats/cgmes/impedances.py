"""Copy the impedances that the CIM holds in objects of their own to where CGMES has them."""

from collections.abc import Sequence

from gridsense.formats.cgmes.objects import Item, Model


def gather_impedances(model: Model) -> None:
    for line in model.of("ACLineSegment"):
        _from_length(model, line)
    meshes = model.by("FromTransformerEnd", "TransformerMeshImpedance")
    stars = model.by("TransformerEnd", "TransformerStarImpedance")
    cores = model.by("TransformerEnd", "TransformerCoreAdmittance")
    for identifier, ends in model.by("PowerTransformer", "PowerTransformerEnd").items():
        for end in ends:
            _copy(model.items.get(end["StarImpedance"]) or next(iter(stars[end.id]), None), end, "rx")
            _copy(model.items.get(end["CoreAdmittance"]) or next(iter(cores[end.id]), None), end, "gb")
        own_meshes = [mesh for end in ends for mesh in meshes[end.id]]
        if own_meshes and not any(end.number("x") for end in ends):
            _from_meshes(model, ends, own_meshes)
        if not any(end["x"] for end in ends):
            raise model.items.get(identifier, ends[0]).error("none of the transformer's ends has an x; give a number")


def _from_length(model: Model, line: Item) -> None:
    per_length = model.items.get(line["PerLengthImpedance"])
    if per_length is not None and not line.number("x") and not line.number("r"):
        for name in ("r", "x", "gch", "bch"):
            line.values[name] = str(per_length.number(name) * line.number("length", None))


def _copy(source: Item | None, end: Item, names: str) -> None:
    """Give an end these properties of the source, unless it has its own."""
    if source is not None and not any(end.number(name) for name in names):
        end.values.update({name: source[name] for name in names})


def _from_meshes(model: Model, ends: Sequence[Item], meshes: Sequence[Item]) -> None:
    """Give each end its leg of the star that equals the impedances between the pairs of ends."""
    pairs = {frozenset((mesh["FromTransformerEnd"], mesh["ToTransformerEnd"])): mesh for mesh in meshes}
    if (len(ends), len(pairs)) not in ((2, 1), (3, 3)):
        raise meshes[0].error("a transformer needs two or three ends, and one impedance for each pair; give those")
    per_square_kv = {}
    for pair, mesh in pairs.items():
        rated_kv = model.items[mesh["FromTransformerEnd"]].number("ratedU", None)
        if not rated_kv > 1e-6:
            raise mesh.error("the ratedU of its first end must be above 0")
        per_square_kv[pair] = complex(mesh.number("r"), mesh.number("x", None)) / rated_kv**2
    for end in ends:
        leg = sum(impedance if end.id in pair else -impedance for pair, impedance in per_square_kv.items()) / 2
        ohms = leg * end.number("ratedU", None) ** 2
        end.values.update(r=str(ohms.real), x=str(ohms.imag))
