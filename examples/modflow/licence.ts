# Cubic metres a day, from each day on. The new licence allows 4,000 in the summer of 2022.
BEGIN ATTRIBUTES
  NAME rate
  METHOD stepwise
END ATTRIBUTES
BEGIN TIMESERIES
  0 -300
  121 -1500
  271 -300
  481 -1800
  631 -300
  841 -1400
  1021 -300
  1201 -4000
  1381 -300
  1500 -300
END TIMESERIES
