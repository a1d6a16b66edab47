"""Reading and writing: files of arrays, tables, stored instances and schedules, and atomic writes."""

from wpmec_gym.files.array_files import ArrayFile as ArrayFile, write_arrays as write_arrays
from wpmec_gym.files.atomic import (
    PathLike as PathLike,
    atomic_path as atomic_path,
    check_writable as check_writable,
    check_writable_folder as check_writable_folder,
    write_text as write_text,
)
from wpmec_gym.files.documents import read_document as read_document
from wpmec_gym.files.formats import listing as listing
from wpmec_gym.files.locking import LOCK as LOCK, command_line as command_line, locked as locked
from wpmec_gym.files.text import naming as naming
from wpmec_gym.files.versions import check_version as check_version
