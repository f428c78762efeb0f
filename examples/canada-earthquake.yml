# Canadian earthquake risk from public data. It shows the method; docs/earthquake-canada.md judges its figures.
#     perilmap run examples/canada-earthquake.yml --set data=DIR --out results

vars:
  data: ${env.PERILMAP_DATA:-../../shared/data}
  provinces: ${data}/canada/provinces_2016.gpkg
  years: 100000

seed: 2026

steps:
  fit:
    stage: earthquake fit
    input: ${data}/canada/SHEEF2010_full_hmtk.csv
    window: ${provinces}
    buffer_km: 100 # The large western earthquakes are offshore.
    since: 1920 # Few events below magnitude 6 were recorded before.
    until: 2009 # The catalogue ends during 2010.
    min_magnitude: 5
    decluster: true
    zones: canada-zones.csv

  exposure:
    stage: earthquake exposure
    input: ${data}/canada/csd_2016.gpkg
    id: CSDUID
    skip_invalid: true # 14 subdivisions have no published counts.
    counts: households
    # The census file has no dwelling types and no permits, so these shares and ratios are illustrations.
    mix: {RES1: 0.55, RES2: 0.01, RES3A: 0.1, RES3C: 0.24, RES3F: 0.1}
    non_residential: {COM1: 0.1, COM4: 0.1, IND2: 0.08, EDU1: 0.07}
    costs: ${data}/canada/BldgExp-cost-tables_v2p5.xlsx
    region: PRUID
    costs_layer:
      {10: NL_LUT_v2p5, 11: PE_LUT_v2p5, 12: NS_LUT_v2p5, 13: NB_LUT_v2p5, 24: QC_LUT_v2p5, 35: ON_LUT_v2p5,
       46: MB_LUT_v2p5, 47: SK_LUT_v2p5, 48: AB_LUT_v2p5, 59: BC_LUT_v2p5, 60: YT_LUT_v2p5, 61: NT_LUT_v2p5,
       62: NU_LUT_v2p5}
    construction: ${data}/canada/hazus_occupancy_mapping/eastcoast_LowRise.csv # United States stock.
    construction_for: {RES1: W1}
    currency: CAD

  montreal:
    stage: earthquake scenario
    input: ${steps.exposure}/layers.gpkg
    lon: -73.57
    lat: 45.50
    magnitude: 6.5

  vancouver:
    stage: earthquake scenario
    input: ${steps.exposure}/layers.gpkg
    lon: -123.12
    lat: 49.28
    magnitude: 7.0

  simulate:
    stage: earthquake simulate
    input: ${steps.exposure}/layers.gpkg
    model: ${steps.fit}/model.json
    years: ${years}

  simulate-hazard-grid: # The thesis's magnitudes, from 679 towns where it had a national grid. It warns of that.
    stage: earthquake simulate
    input: ${steps.exposure}/layers.gpkg
    model: ${steps.fit}/model.json
    years: ${years}
    magnitudes: hazard-grid
    hazard_grid: ${data}/canada/NBCC2015Loc_mean_hazcurves_pga.csv
