"""The kinds of input, each read and checked alike from a file, an object in memory or an earlier result."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .amounts import SCALED, Scales, doubt_currency, doubt_scale, marked_currencies, one_currency
    from .catalogue import Catalogue, depths, epicentres, magnitudes, open_catalogue, read_catalogue
    from .conversions import read_conversions
    from .features import Features, Zones, read_features, read_polygons, settled
    from .footprints import Footprint, Sites, Touched, Wanted, read_footprints
    from .ground_motion import MotionTree
    from .loss_tables import EVENT_ID_NAMES, annual_rates, event_losses
    from .measures import METRES, fractions, unit_in, unit_of, with_cells, without_percent
    from .nrml import is_in_mmi, is_nrml, nrml_curves, nrml_functions
    from .occupancy import occupancy_classes, parse_classes
    from .oed import covering, first_of_location, occupancy_class, set_repeats_aside
    from .parts import Told, Whole, opened, parts_folder, read_parts, some_of, tell, together, whole_of
    from .portfolio import (
        Portfolio,
        for_fires_risks,
        parts_of_value,
        portfolio_of,
        read_portfolio,
        risks_of,
        sums_insured,
        sums_with_contents,
        value_columns,
    )
    from .seismic_sources import read_rupture, source_elements, source_of
    from .shakemap import is_shakemap, read_shakemap, shakemap_fields
    from .side_tables import SideTable, Spelling, about, side_table
    from .sources import is_grid, open_grid, open_stored, open_summary, output_of
    from .tables import doubt_ground_up, doubt_spellings, filtered_out, ids_of, open_table, report_duplicates, set_aside
    from .terms import coverage_values, doubt_capping, doubt_unused_terms, read_book
    from .totals import flag_proven_totals, flag_subtotals, flag_totals
    from .treaties import parse_terms, parse_treaty
