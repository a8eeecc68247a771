"""Small archives built with pyarrow alone, so that the reader is not tested against our own writer."""

import pyarrow as pa
from helpers import INDEX, parquet, zipped

MZ, INTENSITY, TIME = "MS:1000514", "MS:1000515", "MS:1000595"
BASIC, DELTA, LINEAR, PIC, SLOF = "MS:1000576", "MS:1003089", "MS:1002312", "MS:1002313", "MS:1002314"
PROFILE, CENTROID = "MS:1000128", "MS:1000127"


def param(accession, name, value=None, unit=None):
    slot = {int: "integer", float: "float", str: "string", bool: "boolean"}.get(type(value))
    slots = dict.fromkeys(("integer", "float", "string", "boolean")) | ({slot: value} if slot else {})
    return {"value": slots, "accession": accession, "name": name, "unit": unit}


def array(path, array_type, buffer_format="point", **more):
    return {
        "context": "spectrum",
        "path": path,
        "data_type": "MS:1000523",
        "array_type": array_type,
        "array_name": "an array",
        "unit": {MZ: "MS:1000040", INTENSITY: "MS:1000131"}.get(array_type, "UO:0000186"),
        "buffer_format": buffer_format,
        "buffer_priority": "primary",
    } | more


def spectrum(index, **more):
    return {"index": index, "id": f"scan={index + 1}", "time": index / 2, "MS_1000511_ms_level": 1} | more


def packed(key_values=None, **facets):
    length = max(map(len, facets.values()))
    columns = {name: pa.array([*given, *[None] * (length - len(given))]) for name, given in facets.items()}
    return parquet(pa.table(columns), key_values)


def signal(root, given, arrays, entity="spectrum", **options):
    index = {f"{entity}_array_index": {"prefix": root, "entries": arrays}}
    return parquet(pa.table({root: pa.array(given)}), index, **options)


def points(triples, further=(), arrays=None, **options):
    """From (spectrum_index, mz, intensity, *further values)."""
    names = ["spectrum_index", "mz", "intensity", *(entry["path"].split(".")[1] for entry in further)]
    listed = arrays or [array("point.mz", MZ), array("point.intensity", INTENSITY), *further]
    return signal("point", [dict(zip(names, row, strict=True)) for row in triples], listed, **options)


def chunk(index, start, end, values, intensity, encoding=DELTA, **more):
    bounds = {"spectrum_index": index, "mz_chunk_start": start, "mz_chunk_end": end}
    return bounds | {"mz_chunk_values": values, "chunk_encoding": encoding, "intensity": intensity} | more


def chunks(given, further=(), **options):
    axis = [array(f"chunk.mz_chunk_{part}", MZ, f"chunk_{part}") for part in ("start", "end", "values")]
    axis.append(array("chunk.chunk_encoding", MZ, "chunk_encoding"))
    return signal(
        "chunk", given, [*axis, array("chunk.intensity", INTENSITY, "chunk_secondary"), *further], **options
    )


def files(metadata=None, data=None, peaks=None, spectra=1, **others):
    """An archive's members. The keys of `others` are `<entity>__<kind>`."""
    metadata = metadata or packed(spectrum=[spectrum(index) for index in range(spectra)])
    given = {"spectrum__metadata": metadata, "spectrum__data_arrays": data, "spectrum__peaks": peaks} | others
    given = {key: member for key, member in given.items() if member is not None}
    entries = [
        dict(zip(("entity_type", "data_kind"), key.split("__"), strict=True), name=key) for key in given
    ]
    return given | {INDEX: {"files": entries, "metadata": {}}}


def archive(path, *arguments, **keywords):
    return zipped(path, files(*arguments, **keywords))


def auxiliary(data, compression=BASIC, name="noise"):
    described = {"name": param("MS:1000786", "non-standard data array", name), "data_type": "MS:1000523"}
    return described | {"data": list(data), "compression": compression, "unit": "MS:1000131"}
