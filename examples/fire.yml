# Fire concentration on three public portfolios. None holds real sums insured at real places.
#     perilmap run examples/fire.yml --set data=DIR --out results
# docs/data.md says what DIR must hold and where the files come from.

vars:
  data: ${env.PERILMAP_DATA:-../../shared/data}

steps:
  groningen: # 25,000 real addresses with synthetic amounts, from the R package spatialrisk.
    stage: fire concentration
    input: ${data}/portfolios/groningen.csv
    margin: 20
    top: 5
    limit: 40000

  piwind: # An OED location file with synthetic amounts. The treaty and the market share are illustrations.
    stage: fire concentration
    input: ${data}/portfolios/oed_piwind/location.csv
    top: 5
    reinsurance:
      - surplus retention=200000 lines=5
    market_share: 0.1

  monaco: # Real footprints, (c) OpenStreetMap contributors. They have no amounts, so buildings are counted.
    stage: fire concentration
    input: ${data}/portfolios/monaco_buildings.geojson
    value_each: 1
    top: 5

  groningen-check:
    stage: portfolio check
    input: ${data}/portfolios/groningen.csv
    country: NL

  groningen-cells:
    stage: portfolio accumulate
    input: ${data}/portfolios/groningen.csv
    cell_km: 1
