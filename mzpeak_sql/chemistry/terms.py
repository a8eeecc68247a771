"""The few terms of the PSI-MS, imaging and unit vocabularies that mzpeak-sql must understand."""

from __future__ import annotations

from mzpeak_sql.errors import MzPeakError

NAMES: dict[str, str] = {}


def _define_term(accession: str, name: str) -> str:
    NAMES[accession] = name
    return accession


def _define_family(members: dict[int, str]) -> frozenset[str]:
    return frozenset(_define_term(f"MS:{number}", name) for number, name in members.items())


# Spectra and chromatograms
MS_LEVEL = _define_term("MS:1000511", "ms level")
POLARITY = _define_term("MS:1000465", "scan polarity")
POSITIVE = _define_term("MS:1000130", "positive scan")
NEGATIVE = _define_term("MS:1000129", "negative scan")
REPRESENTATION = _define_term("MS:1000525", "spectrum representation")
CENTROID = _define_term("MS:1000127", "centroid spectrum")
PROFILE = _define_term("MS:1000128", "profile spectrum")
SPECTRUM_TYPE = _define_term("MS:1000559", "spectrum type")
MS1_SPECTRUM = _define_term("MS:1000579", "MS1 spectrum")
MSN_SPECTRUM = _define_term("MS:1000580", "MSn spectrum")
CALIBRATION_SPECTRUM = _define_term("MS:1000928", "calibration spectrum")
COMBINATION = _define_term("MS:1000570", "spectra combination")
CHROMATOGRAM_TYPE = _define_term("MS:1000626", "chromatogram type")
TIC_CHROMATOGRAM = _define_term("MS:1000235", "total ion current chromatogram")
BASE_PEAK_CHROMATOGRAM = _define_term("MS:1000628", "basepeak chromatogram")
LOWEST_MZ = _define_term("MS:1000528", "lowest observed m/z")
HIGHEST_MZ = _define_term("MS:1000527", "highest observed m/z")
POINT_COUNT = _define_term("MS:1003060", "number of data points")
PEAK_COUNT = _define_term("MS:1003059", "number of peaks")
BASE_PEAK_MZ = _define_term("MS:1000504", "base peak m/z")
BASE_PEAK_INTENSITY = _define_term("MS:1000505", "base peak intensity")
TOTAL_ION_CURRENT = _define_term("MS:1000285", "total ion current")
SCAN_NUMBER = _define_term("MS:1003057", "scan number")
TITLE = _define_term("MS:1000796", "spectrum title")
LOWEST_WAVELENGTH = _define_term("MS:1000619", "lowest observed wavelength")
HIGHEST_WAVELENGTH = _define_term("MS:1000618", "highest observed wavelength")

# Scans
SCAN_START_TIME = _define_term("MS:1000016", "scan start time")
FILTER_STRING = _define_term("MS:1000512", "filter string")
INJECTION_TIME = _define_term("MS:1000927", "ion injection time")
_define_term("MS:1000616", "preset scan configuration")
WINDOW_LOWER = _define_term("MS:1000501", "scan window lower limit")
WINDOW_UPPER = _define_term("MS:1000500", "scan window upper limit")
PIXELS = {
    "pixel_x": _define_term("IMS:1000050", "position x"),
    "pixel_y": _define_term("IMS:1000051", "position y"),
    "pixel_z": _define_term("IMS:1000052", "position z"),
}
INVERSE_MOBILITY = _define_term("MS:1002815", "inverse reduced ion mobility")
DRIFT_TIME = _define_term("MS:1002476", "ion mobility drift time")
FAIMS_VOLTAGE = _define_term("MS:1001581", "FAIMS compensation voltage")
SELEXION_VOLTAGE = _define_term("MS:1003371", "SelexION compensation voltage")
MOBILITY_VALUES = (INVERSE_MOBILITY, DRIFT_TIME, FAIMS_VOLTAGE, SELEXION_VOLTAGE)
MOBILITY = _define_term(
    "MS:1002892", "ion mobility attribute"
)  # For a mobility whose kind the file does not state.

# Precursors and selected ions
ISOLATION_TARGET = _define_term("MS:1000827", "isolation window target m/z")
ISOLATION_LOWER = _define_term("MS:1000828", "isolation window lower offset")
ISOLATION_UPPER = _define_term("MS:1000829", "isolation window upper offset")
ISOLATION_LOWER_LIMIT = _define_term("MS:1000794", "isolation window lower limit")
ISOLATION_UPPER_LIMIT = _define_term("MS:1000793", "isolation window upper limit")
ISOLATION_WIDTH = _define_term("MS:1000023", "isolation width")
COLLISION_ENERGY = _define_term("MS:1000045", "collision energy")
DISSOCIATION = _define_term("MS:1000044", "dissociation method")
SELECTED_MZ = _define_term("MS:1000744", "selected ion m/z")
CHARGE = _define_term("MS:1000041", "charge state")
POSSIBLE_CHARGE = _define_term("MS:1000633", "possible charge state")
PEAK_INTENSITY = _define_term("MS:1000042", "peak intensity")

LIGHT_SPECTRA = _define_family(
    {
        1000620: "PDA spectrum",
        1000804: "electromagnetic radiation spectrum",
        1000805: "emission spectrum",
        1000806: "absorption spectrum",
    }
)
_MASS_SPECTRA = _define_family(
    {
        1000294: "mass spectrum",
        1000322: "charge inversion mass spectrum",
        1000325: "constant neutral gain spectrum",
        1000326: "constant neutral loss spectrum",
        1000341: "precursor ion spectrum",
        1000343: "product ion spectrum",
        1000581: "CRM spectrum",
        1000582: "SIM spectrum",
        1000583: "SRM spectrum",
        1000789: "enhanced multiply charged spectrum",
        1000790: "time-delayed fragmentation spectrum",
    }
)
_CHROMATOGRAMS = _define_family(
    {
        1000627: "selected ion current chromatogram",
        1000810: "ion current chromatogram",
        1000811: "electromagnetic radiation chromatogram",
        1000812: "absorption chromatogram",
        1000813: "emission chromatogram",
        1001472: "selected ion monitoring chromatogram",
        1001473: "selected reaction monitoring chromatogram",
        1001474: "consecutive reaction monitoring chromatogram",
        1002715: "temperature chromatogram",
        1003019: "pressure chromatogram",
        1003020: "flow rate chromatogram",
        4000025: "precursor ion current chromatogram",
    }
)
_DISSOCIATIONS = _define_family(
    {
        1000133: "collision-induced dissociation",
        1000134: "plasma desorption",
        1000135: "post-source decay",
        1000136: "surface-induced dissociation",
        1000242: "blackbody infrared radiative dissociation",
        1000250: "electron capture dissociation",
        1000262: "infrared multiphoton dissociation",
        1000282: "sustained off-resonance irradiation",
        1000422: "beam-type collision-induced dissociation",
        1000433: "low-energy collision-induced dissociation",
        1000435: "photodissociation",
        1000598: "electron transfer dissociation",
        1000599: "pulsed q dissociation",
        1001880: "in-source collision-induced dissociation",
        1002000: "LIFT",
        1002472: "trap-type collision-induced dissociation",
        1002481: "higher energy beam-type collision-induced dissociation",
        1002631: "electron-transfer/higher-energy collision dissociation",
        1002678: "supplemental beam-type collision-induced dissociation",
        1002679: "supplemental collision-induced dissociation",
        1003246: "ultraviolet photodissociation",
        1003247: "negative electron transfer dissociation",
        1003294: "electron activated dissociation",
    }
)

# A column named after one of these terms holds the accession of one of its children.
CATEGORIES: dict[str, frozenset[str]] = {
    REPRESENTATION: frozenset({CENTROID, PROFILE}),
    SPECTRUM_TYPE: _MASS_SPECTRA | LIGHT_SPECTRA | {MS1_SPECTRUM, MSN_SPECTRUM, CALIBRATION_SPECTRUM},
    CHROMATOGRAM_TYPE: _CHROMATOGRAMS | {TIC_CHROMATOGRAM, BASE_PEAK_CHROMATOGRAM},
    DISSOCIATION: _DISSOCIATIONS,
    COMBINATION: _define_family(
        {
            1000795: "no combination",
            1000571: "sum of spectra",
            1000573: "median of spectra",
            1000575: "mean of spectra",
        }
    ),
}

# Arrays, with the column names that the specification recommends
ARRAY_COLUMNS: dict[str, str] = {}


def _define_array(number: int, name: str, column: str | None = None) -> str:
    accession = _define_term(f"MS:{number}", f"{name} array")
    ARRAY_COLUMNS[accession] = column or name.replace(" ", "_")
    return accession


MZ_ARRAY = _define_array(1000514, "m/z", "mz")
INTENSITY_ARRAY = _define_array(1000515, "intensity")
TIME_ARRAY = _define_array(1000595, "time")
WAVELENGTH_ARRAY = _define_array(1000617, "wavelength")
MOBILITY_ARRAY = _define_array(1002893, "ion mobility")
DRIFT_TIME_ARRAY = _define_array(1003153, "raw ion mobility drift time", "raw_drift_time")
INVERSE_MOBILITY_ARRAY = _define_array(1003008, "raw inverse reduced ion mobility")
MOBILITY_ARRAYS = (
    MOBILITY_ARRAY,
    DRIFT_TIME_ARRAY,
    _define_array(1003007, "raw ion mobility"),
    _define_array(1002816, "mean ion mobility"),
    _define_array(1003154, "deconvoluted ion mobility"),
    INVERSE_MOBILITY_ARRAY,
    _define_array(1003006, "mean inverse reduced ion mobility"),
    _define_array(1003155, "deconvoluted inverse reduced ion mobility"),
    _define_array(1002477, "mean ion mobility drift time", "mean_drift_time"),
    _define_array(1003156, "deconvoluted ion mobility drift time"),
)
for _number, _name in {
    1000516: "charge",
    1000517: "signal to noise",
    1000820: "flow rate",
    1000821: "pressure",
    1000822: "temperature",
    1002478: "mean charge",
    1002529: "resolution",
    1002530: "baseline",
    1002742: "noise",
    1003143: "mass",
}.items():
    _define_array(_number, _name)
OTHER_ARRAY = _define_term("MS:1000786", "non-standard data array")

# Binary data types, as NumPy spells them
TEXT = _define_term("MS:1001479", "null-terminated ASCII string")
DATA_TYPES = {
    _define_term("MS:1000519", "32-bit integer"): "<i4",
    _define_term("MS:1000520", "16-bit float"): "<f2",
    _define_term("MS:1000521", "32-bit float"): "<f4",
    _define_term("MS:1000522", "64-bit integer"): "<i8",
    _define_term("MS:1000523", "64-bit float"): "<f8",
}

# Encodings and transforms
BASIC = _define_term("MS:1000576", "no compression")
DELTA = _define_term("MS:1003089", "truncation, delta prediction and zlib compression")
ZLIB = _define_term("MS:1000574", "zlib compression")
ZSTD = _define_term("MS:1003780", "zstd compression")
NUMPRESS_LINEAR = _define_term("MS:1002312", "MS-Numpress linear prediction compression")
NUMPRESS_PIC = _define_term("MS:1002313", "MS-Numpress positive integer compression")
NUMPRESS_SLOF = _define_term("MS:1002314", "MS-Numpress short logged float compression")
NUMPRESS = (NUMPRESS_LINEAR, NUMPRESS_PIC, NUMPRESS_SLOF)
GRID = _define_term("MS:1003826", "coordinate grid encoding")
LINEAR_GRID, ROOT_GRID, TIMS_MZ_GRID, TIMS_MOBILITY_GRID = GRID_TYPES = (
    "MS:1003824",
    "MS:1003825",
    "MS:9999002",
    "MS:9999001",
)
# Packed and split archives disagree on which of these two terms marks the axis and which the intensity.
NULL_MARKING = ("MS:1003901", "MS:1003902")

# Units
MZ_UNIT = _define_term("MS:1000040", "m/z")
COUNTS = _define_term("MS:1000131", "number of detector counts")
MINUTE = _define_term("UO:0000031", "minute")
SECOND = _define_term("UO:0000010", "second")
MILLISECOND = _define_term("UO:0000028", "millisecond")
NANOMETER = _define_term("UO:0000018", "nanometer")
ELECTRONVOLT = _define_term("UO:0000266", "electronvolt")
NO_UNIT = _define_term("UO:0000186", "dimensionless unit")
INVERSE_MOBILITY_UNIT = _define_term("MS:1002814", "volt-second per square centimeter")
_define_term("UO:0000269", "absorbance unit")
_define_term("UO:0000218", "volt")
_define_term("UO:0000187", "percent")

_MICROSECONDS = {
    _define_term("UO:0000029", "microsecond"): 1,
    MILLISECOND: 10**3,
    SECOND: 10**6,
    MINUTE: 60 * 10**6,
    _define_term("UO:0000032", "hour"): 3600 * 10**6,
    "MS:1000039": 10**6,  # The obsolete PSI-MS second and minute.
    "MS:1000038": 60 * 10**6,
}


def get_time_scale(unit: str | None, target: str) -> tuple[int, int]:
    """The multiplier and divisor that convert a time from `unit` to `target`: (1, 60) for seconds to minutes.

    One of the two is always 1, so the result is rounded only once.
    """
    if unit is None:
        return 1, 1
    if unit not in _MICROSECONDS:
        raise MzPeakError(f"a time has the unit {describe(unit)}, which is not a known unit of time")
    have, want = _MICROSECONDS[unit], _MICROSECONDS[target]
    return (have // want, 1) if have >= want else (1, want // have)


def describe(accession: str | None) -> str:
    """An accession with its name, for messages."""
    return f"{accession} ({NAMES[accession]})" if accession in NAMES else str(accession)


PEAK_LIST_FORMAT = (
    "peak list format"  # A parameter of our own on a source file, as PSI-MS has no term for MSP.
)
LOCAL_START_TIME = "local start time"  # Ours too, on a run whose source gives its start with no time zone.
