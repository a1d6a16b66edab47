"""The errors that users see, and the checks on input that raise them."""

from wpmec_gym.checks.arrays import (
    MAX_SLOTS as MAX_SLOTS,
    check_size as check_size,
    finite_array as finite_array,
    per_user as per_user,
    require as require,
    scalar as scalar,
    shaped_array as shaped_array,
)
from wpmec_gym.checks.errors import check_choice as check_choice, check_integer as check_integer, unknown as unknown
from wpmec_gym.checks.validation import Settings as Settings
