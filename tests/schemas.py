"""Checking an archive against HUPO-PSI's JSON Schemas, which are read in place."""

import json
import re

import jsonschema
import referencing
from helpers import INDEX, footer_of, members

SCHEMAS = {
    "run": "ms_run",
    "file_description": "file_description",
    "instrument_configuration_list": "instrument_configuration",
    "data_processing_method_list": "data_processing",
    "software_list": "software",
    "sample_list": "sample",
}


def load_schema(folder, name):
    found = json.loads((folder / f"{name}.json").read_text().replace("(?<", "(?P<"))
    if name == "array_index":
        entry = found["definitions"]["array_index_entry"]["properties"]
        if folder.name == "packed":  # The version that we state has replaced the draft's spelling.
            entry["buffer_format"]["enum"].append("chunk_secondary")
        else:  # The index entry, which has no unit, is newer than these copies of the schemas.
            entry["buffer_format"]["enum"].append("index")
            entry["unit"]["type"] = ["string", "null"]
    return {key: part for key, part in found.items() if key != "$id"}


def assert_fits_the_schemas(path, folder):
    def check(instance, schema):
        registry = referencing.Registry(
            retrieve=lambda uri: referencing.Resource.from_contents(
                load_schema(folder, uri.rsplit("/")[-1].removesuffix(".json")), referencing.jsonschema.DRAFT7
            )
        )
        jsonschema.Draft7Validator(schema, registry=registry).validate(instance)

    files = members(path)
    index = json.loads(files[INDEX])
    check(index, load_schema(folder, "mzpeak_index"))
    for key, name in SCHEMAS.items():
        check(index["metadata"][key], load_schema(folder, name))
        check(json.loads(footer_of(files["spectra_metadata.parquet"])[key]), load_schema(folder, name))
    schema = load_schema(folder, "array_index")
    for entry in index["files"]:
        if re.fullmatch("data.arrays|peaks", entry["data_kind"]):
            key = entry["entity_type"].replace(" ", "_") + "_array_index"
            arrays = json.loads(footer_of(files[entry["name"]])[key])
            check(arrays, schema)
            for found in arrays["entries"]:
                check(found, schema["definitions"]["array_index_entry"])
