# Every key of format 1. All later releases must read this file as it is: never edit it.
format: 1
title: 007
description: Every setting
source: Made up
data: archive.zip
data_sha256: 0000000000000000000000000000000000000000000000000000000000000001
member: book.xlsx
sheet: 2020
encoding: cp1250
decimal: ","
download:
  url: https://example.org/archive.zip
  file: archive.zip
  git_blob: 0000000000000000000000000000000000000001
  by_hand: Ask.
missing: {loss: [-9999, refused], 1e3: -1}
derive: {old: age >= 40}
filter:
  - 18 <= age <= 65
  - region in ["a", "b"]
categorical: [region]
labels: {loss: Loss in $}
outcome: loss
treatment: no
treated: yes
arm_labels: {treated: Insured, control: Not insured}
confounders: [old, region, 1e3]
weights: w
cluster: firm
modifiers: [region, 1e3]
selection_level: 0.9
propensity: multiply_robust
propensity_candidates: [logit, logit_quadratic]
propensity_on: selected
clip: 1e-3
tail: lower
k: {treated: 60, control: 40}
k_quantile: 30
m: 5
levels: [0.01, 1e-3]
profiles:
  region: [a, 007]
  1e3: [2.5, {quantile: 0.3}]
method: HC
confidence: 0.9
bootstrap: 200
seed: 7
r_check: false
variants:
  scores: {propensity: {scores: p}, propensity_candidates: null}
  listed: {profiles: [{region: a, 1e3: 1}], k: auto}
published:
  source: Made up
  rows: 100
  selected: [region]
  gamma1: 0.3
  gamma0: 0.2
  levels: [0.01]
  marginal: [-1.5]
  effects:
    - {profile: {region: a, 1e3: {quantile: 0.3}}, values: [-2]}
