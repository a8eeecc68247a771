"""Checks of a written mzML file that use none of our own code: the schema, the index, and two other readers."""

import gzip
import hashlib
import math
import re
from functools import cache
from importlib.resources import files
from itertools import islice

import numpy as np
import pyopenms
from lxml import etree
from psims.controlled_vocabulary.controlled_vocabulary import ControlledVocabulary, obo_cache
from pyteomics import mzml

PARSER = etree.XMLParser(huge_tree=True)


@cache
def load_schema(name):
    return etree.XMLSchema(file=str(files("psims") / "validation" / "xsd" / name))


@cache
def load_vocabulary():
    """Once, since pyteomics would parse it again for every file."""
    obo_cache.use_remote = False
    with gzip.open(files("psims") / "controlled_vocabulary/vendor/psi-ms.obo.gz") as file:
        return ControlledVocabulary.from_obo(file, import_resolver=obo_cache.load)


def check_file(path):
    """Assert that it is valid, with true offsets, counts and checksum. Returns its mzML element."""
    data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    root = etree.fromstring(data, PARSER)
    if root.find("{*}run") is not None:  # A run that holds nothing has no index.
        load_schema("mzML1.1.0.xsd").assertValid(root)
        assert not len(root.find("{*}run").findall("{*}*/{*}*"))
        return root
    load_schema("mzML1.1.2_idx.xsd").assertValid(root)
    load_schema("mzML1.1.0.xsd").assertValid(etree.fromstring(etree.tostring(root[0]), PARSER))
    before, _, after = data.rpartition(b"<fileChecksum>")
    assert hashlib.sha1(before + b"<fileChecksum>").hexdigest().encode() == after[:40]
    assert data.startswith(b"<indexList ", int(root.findtext("{*}indexListOffset")))
    for tag in ("spectrum", "chromatogram"):
        entries = list(root.iter(f"{{*}}{tag}"))
        offsets = root.findall(f"{{*}}indexList/{{*}}index[@name='{tag}']/{{*}}offset")
        assert [o.get("idRef") for o in offsets] == [entry.get("id") for entry in entries]
        assert len({entry.get("id") for entry in entries}) == len(entries)
        for index, offset in enumerate(offsets):
            assert data.startswith(f'<{tag} index="{index}" '.encode(), int(offset.text))
    # libxml2 does not check that references lead anywhere.
    ids = set(root.xpath("//@id"))
    assert {text.decode() for text in re.findall(rb'(?: ref|(?<!id)Ref)="([^"]*)"', data)} <= ids
    for element in root.xpath("//*[@count]"):
        assert int(element.get("count")) == sum(not child.tag.endswith("Param") for child in element)
    return root[0]


def load_openms(path):
    run = pyopenms.MSExperiment()
    (pyopenms.MzXMLFile if path.suffix == ".mzXML" else pyopenms.MzMLFile)().load(str(path), run)
    return run


def _describe_precursor(ion):
    return [
        *(ion.getMZ(), ion.getCharge(), ion.getIntensity(), ion.getDriftTime(), ion.getActivationEnergy()),
        *(ion.getIsolationWindowLowerOffset(), ion.getIsolationWindowUpperOffset()),
        *(sorted(map(str, ion.getActivationMethods())), list(ion.getPossibleChargeStates())),
    ]


def _list_arrays(entry):
    """Sorted by the axis, and ties by intensity."""
    axis, intensity = entry.get_peaks()
    order = np.lexsort((intensity, axis))
    further = [*entry.getFloatDataArrays(), *entry.getIntegerDataArrays()]
    named = {array.getName(): np.sort(array.get_data()) for array in further if array.size()}
    return {"axis": axis[order], "intensity": intensity[order], **named}


def describe_openms(run):
    """What pyOpenMS makes of each spectrum and chromatogram, by id."""
    found = {}
    for spectrum in run.getSpectra():
        settings = spectrum.getInstrumentSettings()
        found[spectrum.getNativeID()] = _list_arrays(spectrum) | {
            "level": spectrum.getMSLevel(),
            "time": spectrum.getRT(),
            "mobility": spectrum.getDriftTime(),
            "polarity": str(settings.getPolarity()),
            "windows": [[window.begin, window.end] for window in settings.getScanWindows()],
            "precursors": list(map(_describe_precursor, spectrum.getPrecursors())),
            "products": [product.getMZ() for product in spectrum.getProducts()],
        }
    for trace in run.getChromatograms():
        found["trace", trace.getNativeID()] = _list_arrays(trace) | {
            "type": str(trace.getChromatogramType()),
            "precursor": _describe_precursor(trace.getPrecursor()),
            "product": trace.getProduct().getMZ(),
        }
    return found


def describe_pyteomics(path, most=None):
    """Everything that pyteomics reads of the first `most` spectra and chromatograms, by id, with times in minutes."""
    found = {}
    with mzml.MzML(str(path), use_index=False, build_id_cache=True, cv=load_vocabulary()) as reader:
        for tag in ("spectrum", "chromatogram"):
            reader.reset()
            for entry in islice(reader.iterfind(tag), most):
                for scan in entry.get("scanList", {}).get("scan", []):
                    if getattr(scan.get("scan start time"), "unit_info", None) == "second":
                        scan["scan start time"] /= 60
                if any(key == "time array" and key.unit_accession == "UO:0000010" for key in entry):
                    entry["time array"] = entry["time array"].astype(float) / 60
                if "m/z array" in entry:  # We sort, and keep ties in their order.
                    order = np.argsort(entry["m/z array"], kind="stable")
                    entry |= {
                        k: v[order]
                        for k, v in entry.items()
                        if isinstance(v, np.ndarray) and len(v) == len(order)
                    }
                found[tag, entry["id"]] = entry
    return found


def list_differences(given, written, place=()):
    """What `written` lacks of `given`, or has otherwise. Numbers may differ by the rounding of a change of unit."""
    if isinstance(given, dict) and isinstance(written, dict):
        return [d for key in given for d in list_differences(given[key], written.get(key), (*place, key))]
    if isinstance(given, list) and isinstance(written, list) and len(given) == len(written):
        return [d for pair in zip(given, written, strict=True) for d in list_differences(*pair, place)]
    if isinstance(given, float) and isinstance(written, float):
        is_same = math.isclose(given, written, rel_tol=1e-14)
    elif isinstance(given, np.ndarray | float) and isinstance(written, np.ndarray | float | int):
        is_same = np.shape(given) == np.shape(written) and np.allclose(given, written, 1e-14, 0, True)
    else:
        is_same = not isinstance(given, np.ndarray) and given == written
    return [] if is_same else [(place, given, written)]
