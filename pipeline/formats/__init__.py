"""The formats that Perilmap stores, and promises to read in later releases."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .earthquake import EARTHQUAKE_MODEL
    from .payment_table import PAYMENT_TABLE, PaymentTable
    from .records import FOLDER_RECORD, SUMMARY, read_record, read_stored, write_json, write_record
    from .versions import code_digest, package_versions, version
    from .wildfire import FEATURES, WILDFIRE_MODEL, checked_features, features_header, regions_of
else:
    __getattr__, __dir__ = on_first_use(__name__)
