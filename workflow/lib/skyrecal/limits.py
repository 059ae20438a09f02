"""The largest inputs that are accepted. Each is checked before the memory is allocated."""

MAX_NSIDE = 2048  # of any map as analysed
MAX_FILE_NSIDE = 4096  # of a file that is degraded on reading
MAX_MAP_BYTES = 8 * 2**30  # of one FITS table, uncompressed
MAX_IMAGE_PIXELS = 50_000_000  # in one plane of a rectangular image
MAX_REFERENCE_PIXELS = 50_000_000  # summed over all reference maps, as analysed
MAX_BRIGHT_SOURCES = 300
MAX_REFERENCES = 200
MAX_CHANNELS = 4096  # of a reference's maps, beam or plan
MAX_DRIFT_SAMPLES = 1_000_000  # per reference, as analysed; and the rows of a scan in text
MAX_SCAN_CHANNELS = 32_768  # in a drift scan's file
MAX_SCAN_SAMPLES = 5_000_000  # likewise, before they are cut and averaged
MAX_HORIZON_ROWS = 10_000

MAX_GAIN_ZONES = 2000
MAX_OFFSET_ZONES = 200
MAX_SPECTRAL_ZONES = 100
MAX_HARMONIC_LMAX = 16
MAX_MATRIX_ENTRIES = 4e8  # of any one matrix that joins the references to the sky or to the parameters

MAX_CHAINS = 256
MAX_TOTAL_DRAWS = 2_000_000  # chains x draws
MAX_RECORDED_VALUES = 250_000_000  # chains x draws x recorded pixels

MAX_YAML_BYTES = 4 * 2**20
MAX_YAML_VALUES = 500_000  # after aliases are expanded
MAX_TABLE_BYTES = 256 * 2**20  # uncompressed
MAX_TABLE_CELLS = 50_000_000  # and fewer in a table that may have few rows
MAX_TABLE_COLUMNS = 33_000
MAX_READER_BYTES = 2 * 2**30  # of memory, for a library that reads one table
MAX_READER_SECONDS = 60  # of processor time, likewise
MAX_BEAM_ROWS = 5_000_000
MAX_BEAM_SAMPLES = 20_000_000  # directions x frequencies, where they are not a row each
MAX_BEAM_BYTES = 2**30  # of a UVBeam file, uncompressed
