"""Sizes beyond which input is refused. Each is well above any real file."""

MB = 1 << 20

MAX_LINE_CHARACTERS = MB
# Of one file or archive, once unpacked.
MAX_UNPACKED_BYTES = 64 * 1024 * MB
# Past the first `FREELY_UNPACKED_BYTES`, data may grow only so much. Real minute files grow 10 to 80 times.
MAX_GROWTH = 500
FREELY_UNPACKED_BYTES = 128 * MB
MAX_ARCHIVE_DEPTH = 4
MAX_ARCHIVE_MEMBERS = 500_000
# What is held in memory whole: a JSON document, or a table that is not minute data.
MAX_WHOLE_BYTES = 256 * MB
MAX_SETTINGS_BYTES = 16 * MB
MAX_TABLE_CELLS = 30_000_000
MAX_COLUMNS = 16_384
# Of one person's recording.
MAX_SPAN_YEARS = 20
