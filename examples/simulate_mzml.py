"""A simulated run as indexed mzML, with the terms and layout that converters of Orbitrap data write."""

from __future__ import annotations

import zlib
from base64 import b64encode
from collections.abc import Iterable
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from mzpeak_sql import SpectrumRecord

_MZ, _COUNTS = ("MS:1000040", "m/z"), ("MS:1000131", "number of detector counts")


def _cv(number: int, name: str, value: object = "", unit: tuple[str, str] | None = None) -> str:
    units = f' unitCvRef="{unit[0][:2]}" unitAccession="{unit[0]}" unitName="{unit[1]}"' if unit else ""
    return f'<cvParam cvRef="MS" accession="MS:{number}" name="{name}" value="{value}"{units}/>\n'


def _array(values: ArrayLike, dtype: str, kind: str) -> str:
    text = b64encode(zlib.compress(np.asarray(values, dtype).tobytes(), 1)).decode()
    width = _cv(1000523, "64-bit float") if dtype == "<f8" else _cv(1000521, "32-bit float")
    terms = width + _cv(1000574, "zlib compression") + kind
    return (
        f'<binaryDataArray encodedLength="{len(text)}">\n{terms}<binary>{text}</binary>\n</binaryDataArray>\n'
    )


def _id(index: int) -> str:
    return f"controllerType=0 controllerNumber=1 scan={index + 1}"


def _precursor(record: SpectrumRecord, parent: int) -> str:
    return f"""<precursorList count="1">\n<precursor spectrumRef="{_id(parent)}">\n<isolationWindow>
{_cv(1000827, "isolation window target m/z", record.precursor_mz, _MZ)}\
{_cv(1000828, "isolation window lower offset", record.isolation_window_lower, _MZ)}\
{_cv(1000829, "isolation window upper offset", record.isolation_window_upper, _MZ)}\
</isolationWindow>\n<selectedIonList count="1">\n<selectedIon>
{_cv(1000744, "selected ion m/z", record.precursor_mz, _MZ)}\
{_cv(1000041, "charge state", record.precursor_charge)}\
{_cv(1000042, "peak intensity", record.precursor_intensity, _COUNTS)}\
</selectedIon>\n</selectedIonList>\n<activation>
{_cv(1000422, "beam-type collision-induced dissociation")}\
{_cv(1000045, "collision energy", record.collision_energy, ("UO:0000266", "electronvolt"))}\
</activation>\n</precursor>\n</precursorList>\n"""


def _spectrum(record: SpectrumRecord, parent: int) -> str:
    mz, intensity = np.asarray(record.peaks.mz), np.asarray(record.peaks.intensity)
    index, top, survey = record.spectrum_id, intensity.argmax(), record.ms_level == 1
    return f"""<spectrum index="{index}" id="{_id(index)}" defaultArrayLength="{len(mz)}">
{_cv(1000579, "MS1 spectrum") if survey else _cv(1000580, "MSn spectrum")}\
{_cv(1000511, "ms level", record.ms_level)}{_cv(1000130, "positive scan")}\
{_cv(1000127, "centroid spectrum") if record.is_centroid else _cv(1000128, "profile spectrum")}\
{_cv(1000504, "base peak m/z", mz[top], _MZ)}{_cv(1000505, "base peak intensity", intensity[top], _COUNTS)}\
{_cv(1000285, "total ion current", intensity.sum())}\
{_cv(1000528, "lowest observed m/z", mz[0], _MZ)}{_cv(1000527, "highest observed m/z", mz[-1], _MZ)}\
<scanList count="1">\n{_cv(1000795, "no combination")}<scan>
{_cv(1000016, "scan start time", (record.retention_time or 0) / 60, ("UO:0000031", "minute"))}\
{_cv(1000512, "filter string", f"FTMS + ESI Full ms{record.ms_level} [100.0000-1000.0000]")}\
{_cv(1000616, "preset scan configuration", record.ms_level)}\
{_cv(1000927, "ion injection time", record.injection_time, ("UO:0000028", "millisecond"))}\
<scanWindowList count="1">\n<scanWindow>
{_cv(1000501, "scan window lower limit", 100 if survey else 50, _MZ)}\
{_cv(1000500, "scan window upper limit", 1000, _MZ)}\
</scanWindow>\n</scanWindowList>\n</scan>\n</scanList>
{"" if survey else _precursor(record, parent)}<binaryDataArrayList count="2">
{_array(mz, "<f8", _cv(1000514, "m/z array", "", _MZ))}\
{_array(intensity, "<f4", _cv(1000515, "intensity array", "", _COUNTS))}\
</binaryDataArrayList>\n</spectrum>\n"""


_OPENING = f"""<?xml version="1.0" encoding="utf-8"?>
<indexedmzML xmlns="http://psi.hupo.org/ms/mzml">
<mzML xmlns="http://psi.hupo.org/ms/mzml" id="simulated" version="1.1.0">
<cvList count="2">
<cv id="MS" fullName="PSI-MS" version="4.1.258" URI="http://purl.obolibrary.org/obo/ms.obo"/>
<cv id="UO" fullName="Unit Ontology" version="2026-01-16" URI="http://purl.obolibrary.org/obo/uo.obo"/>
</cvList>
<fileDescription><fileContent>{_cv(1000579, "MS1 spectrum")}</fileContent></fileDescription>
<softwareList count="1"><software id="simulation" version="1">
{_cv(1000799, "custom unreleased software tool", "simulation")}</software></softwareList>
<instrumentConfigurationList count="1"><instrumentConfiguration id="IC1">
{_cv(1000031, "instrument model", "simulated")}</instrumentConfiguration></instrumentConfigurationList>
<dataProcessingList count="1"><dataProcessing id="made"><processingMethod order="1" softwareRef="simulation">
{_cv(1000544, "Conversion to mzML")}</processingMethod></dataProcessing></dataProcessingList>
<run id="simulated" defaultInstrumentConfigurationRef="IC1">
"""


def write_mzml(path: str | PathLike[str], records: Iterable[SpectrumRecord]) -> None:
    with open(path, "wb") as file:
        file.write(f'{_OPENING}<spectrumList count="'.encode())
        count_at = file.tell()
        file.write(b'000000000" defaultDataProcessingRef="made">\n')
        offsets, parent = [], 0
        for record in records:
            parent = record.spectrum_id if record.ms_level == 1 else parent
            offsets.append(f'<offset idRef="{_id(record.spectrum_id)}">{file.tell()}</offset>\n')
            file.write(_spectrum(record, parent).encode())
        file.write(b"</spectrumList>\n</run>\n</mzML>\n")
        index = f'<indexList count="1">\n<index name="spectrum">\n{"".join(offsets)}</index>\n</indexList>\n'
        file.write(f"{index}<indexListOffset>{file.tell()}</indexListOffset>\n</indexedmzML>\n".encode())
        file.seek(count_at)
        file.write(b"%09d" % len(offsets))
