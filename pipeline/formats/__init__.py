"""The formats that Perilmap stores, and promises to read in later releases."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .earthquake import EARTHQUAKE_MODEL
    from .payment_table import PAYMENT_TABLE, PaymentTable
    from .records import FOLDER_RECORD, SUMMARY, read_record, read_stored, write_json, write_record
    from .underwriting import Change, Journal
    from .versions import code_digest, package_versions, version
    from .wildfire import FEATURES, WILDFIRE_MODEL, checked_features, features_header, regions_of
