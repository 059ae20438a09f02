# Each entry is analysis.yaml with one thing changed. `without` lists references to leave out, and `references`
# changes them by name. An entry is skipped if a reference that it names is not at hand.

# Other reasonable models of the same data. Their shifts of the mean correction widen the published errors.
models:
  baseline: {}
  tris_as_published: {references: {TRIS 600: {zero_level_sigma_k: 0.066}}}
  zones: {gain: {zones: haslam, subzones: 1, field_sigma: 0}, offset: {zones: haslam, field_sigma_k: 0}}
  zones_and_fields: {gain: {zones: haslam, subzones: 1}}
  wider_spectra: {spectrum: {curvature_sigma: 0.2, variation_scale: 2}}
  no_background: {spectrum: {background: false}}

# For the target `proof`. `inject` multiplies the survey by a known gain: see studies/haslam/recovery.py.
proofs:
  without_74: {without: [74 MHz], sampler: {maximum_only: true}}
  release_1982: {target: {file: haslam408_1982_image.fits}}
  field_1: {inject: {field_rms: 0.06, seed: 1}}
  field_2: {inject: {field_rms: 0.06, seed: 2}}
  step: {inject: {step: 0.06, ra_h: [2, 10], declination_deg: [-30, 20]}}

# For the target `forecast`: one new radiometer, at each combination of these. Its `calibration` is the error of its
# scale, and of its zero level as a share of a typical sky. Its drifts are a third of that.
candidates:
  latitude_deg: [-65, -30, 0, 40]
  frequency_mhz: [150, 300, 408, 600]
  calibration: [0.005, 0.03]
  beam: {fwhm_deg: 25, width_sigma: 0.01}
