# Canadian earthquake risk from public data, in three ways. docs/earthquake-canada.md judges the figures.
#     perilmap run examples/canada-earthquake.yml --set data=DIR --out results

vars:
  data: ${env.PERILMAP_DATA:-../../shared/data}
  provinces: ${data}/canada/provinces_2016.gpkg
  model: ${data}/canada_hazard
  years: 100000
  grid_km: 10

seed: 2026

steps:
  # 1. The national model: the sources and ground motion of the 2015 building code.

  buildings: &by-occupancy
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
    currency: CAD

  hazard:
    stage: earthquake hazard
    input: ${data}/canada/NBCC2015Loc_mean_hazcurves_pga.csv # The code's 679 localities.
    id: Ref No.
    encoding: cp1252
    measures: [PGA, SA(0.3), SA(1.0)]
    <<: &national-model
      sources:
        - ${model}/sources/SE_CANADA_H2_collapsed_rates.xml
        - ${model}/sources/SE_CANADA_HY_collapsed_rates.xml
        - ${model}/sources/SE_CANADA_R2_collapsed_rates.xml
        - ${model}/sources/W_CANADA_R2_collapsed_rates.xml
        - ${model}/sources/WesternArctic_Model_collapsed_rates.xml
        - ${model}/sources/EasternArctic_H_Model_collapsed_rates.xml
        - ${model}/sources/EasternArctic_R_Model_collapsed_rates.xml
      source_weights: [0.4, 0.4, 0.2, 1, 1, 0.6, 0.4]
      skip_sources: [
        # Each region's files repeat its neighbours' zones. The more southern copy is kept.
        SCCECHW, "WesternArctic*:CST", "WesternArctic*:FTH", "WesternArctic*:NBC", "WesternArctic*:ROCN",
        "WesternArctic*:QC*", "WesternArctic*:FWF*", "*Arctic*:SCCWCH",
        "EasternArctic*:SCCEC?", "EasternArctic*:SCCEAHE", "EasternArctic*:ECM", "EasternArctic*:JMS",
        "WesternArctic*:ACM.4",
        # These faults of Yukon and Alaska have no rates in the file.
        "EDF0?", "CDT0?", "WCD0?", "DRF0?", "CSF0?"]
      ground_motion: ${model}/ground_motion/logic_tree.xml

  national:
    stage: earthquake simulate
    input: ${steps.buildings}/layers.gpkg
    years: ${years}
    <<: [*national-model, &damage {
      vulnerability: [
        "${model}/vulnerability/vul_structural_Cr_Can_2020.xml",
        "${model}/vulnerability/vul_nonstructural_Cr_Can_2020.xml",
        "${model}/vulnerability/vul_contents_Cr_Can_2020.xml"],
      # Wood (W) or concrete shear walls (C2), all built to a low seismic code. The choice is an illustration.
      class_map: {
        RES1: RES1-W1-LC, RES2: RES2-W1-LC, RES3A: RES3-W1-LC, RES3C: RES3-W2-LC, RES3F: RES3-C2H-LC,
        COM1: COM1-C2L-LC, COM4: COM4-C2M-LC, IND2: IND2-C2L-LC, EDU1: EDU1-C2L-LC}}]

  cascadia:
    stage: earthquake scenario
    input: ${steps.buildings}/layers.gpkg
    rupture: ${model}/ruptures/SIM9p0_CascadiaInterfaceBestFault.xml
    ground_motion: ${model}/ground_motion/logic_tree.xml
    tectonic_region: Subduction Interface
    <<: *damage

  # 2. A catalogue that is fitted here, with rings of MMI and one damage matrix.

  fit:
    stage: earthquake fit
    input: ${data}/canada/SHEEF2010_full_hmtk.csv
    window: ${provinces}
    buffer_km: 100 # The large western earthquakes are offshore.
    since: 1920 # Few events below magnitude 6 were recorded before.
    until: 2009 # The catalogue ends during 2010.
    min_magnitude: 5
    decluster: true
    deviance_map: true
    zones: canada-zones.csv

  exposure: &by-construction
    <<: *by-occupancy
    construction: ${data}/canada/hazus_occupancy_mapping/eastcoast_LowRise.csv # United States stock.
    construction_for: {RES1: W1}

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

  catalogue-motion: # The same catalogue with the national model's shaking and damage, to tell their effects apart.
    stage: earthquake simulate
    input: ${steps.buildings}/layers.gpkg
    model: ${steps.fit}/model.json
    years: ${years}
    ground_motion: ${model}/ground_motion/logic_tree.xml
    tectonic_region: {west: Active Shallow Crust, east: Stable Shallow Crust}
    <<: *damage

  # 3. The thesis's method, with a stand-in for its list of significant earthquakes.

  thesis-fit:
    stage: earthquake fit
    input: ${data}/canada/SHEEF2010_full_hmtk.csv
    window: ${provinces}
    since: 1900
    until: 2009
    min_magnitude: 5 # Its list also has smaller shocks that were felt at MMI V.
    decluster: true
    background: 0
    time: kernel

  thesis-exposure:
    <<: *by-construction
    contents_ratio: 0.5

  thesis-grid: # It reads the national hazard grid, at these eight annual probabilities.
    stage: earthquake hazard
    input: ${provinces}
    <<: *national-model
    return_periods: [50, 72.7, 100, 225, 476, 1000, 2000, 2475]
    cell_km: ${grid_km}

  simulate-hazard-grid:
    stage: earthquake simulate
    input: ${steps.thesis-exposure}/layers.gpkg
    model: ${steps.thesis-fit}/model.json
    intensity: diggle
    years: ${years}
    hazard_grid: ${steps.thesis-grid}/cells.csv
    every_event: true
    max_magnitude: 10 # It has no cap.
