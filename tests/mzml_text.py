"""mzML put together from strings."""

import base64
import zlib

import numpy as np
import pyarrow as pa

TYPES = {"<f4": 1000521, "<f8": 1000523, "<i4": 1000519, "<i8": 1000522}
MZ, INTENSITY, TIME = 1000514, 1000515, 1000595
MINUTE, SECOND, MILLISECOND = "UO:0000031", "UO:0000010", "UO:0000028"
COMPRESSORS = {
    1000576: bytes,
    1000574: zlib.compress,
    1003780: lambda data: pa.compress(data, "zstd", asbytes=True),
}


def cv(number, value="", unit=None, name="a term"):
    stated = f' unitAccession="{unit}"' if unit else ""
    return f'<cvParam accession="MS:{number}" name="{name}" value="{value}"{stated}/>'


def raw_array(data, terms):
    return f"<binaryDataArray>{terms}<binary>{base64.b64encode(data).decode()}</binary></binaryDataArray>"


def array(kind, values, dtype="<f8", compression=1000576, unit=None, name=""):
    data = COMPRESSORS[compression](np.array(values, dtype).tobytes())
    return raw_array(data, cv(TYPES[dtype]) + cv(compression) + cv(kind, name, unit))


def scan(time, unit=MINUTE, more=""):
    return f"<scan>{cv(1000016, time, unit)}{more}</scan>"


def spectrum(name="scan=1", mz=(1, 2), intensity=(3, 4), terms=None, scans=None, more="", arrays=None):
    arrays = array(MZ, mz) + array(INTENSITY, intensity) if arrays is None else arrays
    return (
        f'<spectrum id="{name}" defaultArrayLength="2">{cv(1000511, 1) if terms is None else terms}\n'
        f"<scanList>{scan(1) if scans is None else scans}</scanList>{more}\n"
        f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>\n"
    )


def document(*spectra, header="", chromatograms="", encoding="utf-8"):
    return (
        f'<?xml version="1.0" encoding="{encoding}"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml">{header}\n<run id="r">'
        f"<spectrumList>\n{''.join(spectra)}</spectrumList><chromatogramList>{chromatograms}</chromatogramList></run></mzML>\n"
    )
