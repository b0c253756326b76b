# The wage study of the paper, on the paper's own file:
#   ceqte download nlsy79-paper
#   ceqte run nlsy79-paper
format: 1
title: College and the highest wages, on the paper's NLSY79 sample
description: >-
  The wage study of Wang, Cai, Wang, Shi and Tang, set beside their published numbers. This recipe
  was put together from the paper and from other people's scripts for the same data. It has not
  yet been run on the original file by this project, so a difference may be the recipe's fault.
source: >-
  National Longitudinal Survey of Youth 1979 (US Bureau of Labor Statistics), in the replication
  archive of Heckman, Humphries and Veramendi (2018), doi 10.1086/698760.

download:
  url: https://raw.githubusercontent.com/Jinzhou-Li/extremal-qte-heavy-tailed/9a4e6d28b9dc4d9a932253753dab315100d756d0/RealDataExample/hhv-neo_v3.dta
  file: hhv-neo_v3.dta
  git_blob: 9e4c0a970ddc3cfbfad4abcfe691400dcbfa268d
  by_hand: >-
    The file is 2015166data/replication/data/hhv-neo_v3.dta in the replication archive at
    https://doi.org/10.1086/698760, and RealDataExample/hhv-neo_v3.dta in the GitHub repository
    Jinzhou-Li/extremal-qte-heavy-tailed. The journal's zip archive will do as it is.

missing: [-9999]
derive:
  college: somecollege == 1 or collegedeg == 1
filter:
  - not is_missing(wage)
  - hsgrad == 1 or somecollege == 1 or collegedeg == 1

outcome: wage
treatment: college
arm_labels: {treated: College, control: High school}
# The paper counts 19: race is two of these columns, and region three.
confounders:
  [black, hisp, south, west, northeast, curban, broken, age80, mhgc_mi, fhgc_mi, faminc79_th,
   numsibs, sasvab1, sasvab2, sasvab3, sasvab4, sasvab5, sasvab6,
   sgr9_lang_gpa, sgr9_math_gpa, sgr9_scosci_gpa, sgr9_sci_gpa]
labels:
  wage: Hourly wage (dollars)
  college: Went to college
  northeast: Lived in the Northeast in 1979
  faminc79_th: Family income in 1979
  sasvab1: ASVAB score 1

# The three that the paper selected. The report also shows what our LASSO selects.
modifiers: [northeast, faminc79_th, sasvab1]
# The paper does not say which columns its propensity model uses. Its marginal effect is about
# half of what Deuber, Li, Engelke and Maathuis find with all of them, which points to these three.
propensity_on: selected
k: 50
method: HM
levels: [0.99, 0.992, 0.995, 0.999]
profiles:   # every combination, in the order of the paper's table
  faminc79_th: [{quantile: 0.3}, {quantile: 0.5}, {quantile: 0.7}]
  northeast: [1, 0]
  sasvab1: [{quantile: 0.3}, {quantile: 0.5}, {quantile: 0.7}]

published:
  source: >-
    Wang, Cai, Wang, Shi and Tang, Causal Inference for Heterogeneous Extreme Quantiles with
    Heavy-Tailed Outcomes
  rows: 805
  selected: [northeast, faminc79_th, sasvab1]
  gamma1: 0.25
  gamma0: 0.15
  levels: [0.99, 0.992, 0.995, 0.999]
  marginal: [18.13, 19.93, 24.16, 44.21]
  effects:
    - profile: {northeast: 1, faminc79_th: {quantile: 0.3}, sasvab1: {quantile: 0.3}}
      values: [17.28, 18.92, 22.75, 40.86]
    - profile: {northeast: 1, faminc79_th: {quantile: 0.3}, sasvab1: {quantile: 0.5}}
      values: [23.81, 25.84, 30.57, 52.71]
    - profile: {northeast: 1, faminc79_th: {quantile: 0.3}, sasvab1: {quantile: 0.7}}
      values: [30.34, 32.76, 38.39, 64.56]
    - profile: {northeast: 0, faminc79_th: {quantile: 0.3}, sasvab1: {quantile: 0.3}}
      values: [9.59, 10.83, 13.75, 27.82]
    - profile: {northeast: 0, faminc79_th: {quantile: 0.3}, sasvab1: {quantile: 0.5}}
      values: [16.12, 17.75, 21.57, 39.67]
    - profile: {northeast: 0, faminc79_th: {quantile: 0.3}, sasvab1: {quantile: 0.7}}
      values: [22.66, 24.67, 29.39, 51.53]
    - profile: {northeast: 1, faminc79_th: {quantile: 0.5}, sasvab1: {quantile: 0.3}}
      values: [17.26, 18.95, 22.92, 41.70]
    - profile: {northeast: 1, faminc79_th: {quantile: 0.5}, sasvab1: {quantile: 0.5}}
      values: [23.79, 25.87, 30.74, 53.55]
    - profile: {northeast: 1, faminc79_th: {quantile: 0.5}, sasvab1: {quantile: 0.7}}
      values: [30.32, 32.79, 38.56, 65.41]
    - profile: {northeast: 0, faminc79_th: {quantile: 0.5}, sasvab1: {quantile: 0.3}}
      values: [9.57, 10.86, 13.92, 28.66]
    - profile: {northeast: 0, faminc79_th: {quantile: 0.5}, sasvab1: {quantile: 0.5}}
      values: [16.10, 17.79, 21.74, 40.52]
    - profile: {northeast: 0, faminc79_th: {quantile: 0.5}, sasvab1: {quantile: 0.7}}
      values: [22.64, 24.71, 29.56, 52.37]
    - profile: {northeast: 1, faminc79_th: {quantile: 0.7}, sasvab1: {quantile: 0.3}}
      values: [17.25, 18.97, 23.01, 42.14]
    - profile: {northeast: 1, faminc79_th: {quantile: 0.7}, sasvab1: {quantile: 0.5}}
      values: [23.78, 25.89, 30.83, 54.00]
    - profile: {northeast: 1, faminc79_th: {quantile: 0.7}, sasvab1: {quantile: 0.7}}
      values: [30.31, 32.81, 38.65, 65.85]
    - profile: {northeast: 0, faminc79_th: {quantile: 0.7}, sasvab1: {quantile: 0.3}}
      values: [9.56, 10.88, 14.01, 29.11]
    - profile: {northeast: 0, faminc79_th: {quantile: 0.7}, sasvab1: {quantile: 0.5}}
      values: [16.09, 17.80, 21.83, 40.96]
    - profile: {northeast: 0, faminc79_th: {quantile: 0.7}, sasvab1: {quantile: 0.7}}
      values: [22.62, 24.73, 29.65, 52.81]
