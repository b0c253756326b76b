# The default study under other choices: `ceqte run nlsy79-variants` runs each variant into its
# own folder and writes a page that compares them.
format: 1
extends: nlsy79
title: College and the highest wages in the NLSY79, under other choices

# Fixed here, so that every variant reports its effects for the same kinds of people.
modifiers: [ne18, fatheduc, abil]

variants:
  k-50: {k: 50}
  k-100: {k: 100}
  logit: {propensity: logit}
  urban:
    # A variant replaces a key whole, so the study's own filter is repeated.
    filter: [educ >= 12, urban18 == 1]
    confounders: [abil, age, motheduc, fatheduc, brkhme14, sibs, ne18, south18, west18]
