# Settings of the workflow. An unknown key or a bad value stops it before any job starts.
# Override them here, in a config.yaml in your working folder, or with `--config nside=16 "fits={chains: 2}"`.

# The true sky of the mocks: builtin (synthetic; needs no network), gsm2016 (the paper's) or haslam (both
# downloaded by pygdsm), or the path of a full-sky 408 MHz HEALPix file that includes the CMB.
sky: builtin
nside: 64                        # of the target map: 8 to 512
seed: 1                          # of the mocks and of the samplers
results: results                 # the folder for every output and log; name another to keep an earlier run

zones:
  subzones: 10                   # flux-scale zones in each of the 7 survey zones
  spectral: 6                    # equal-area bands of brightness, each with its own spectral index

# The mock survey that every scenario starts from: the paper's standard case.
survey:
  gain_sigma: 0.05               # the true gains are 1 + N(0, gain_sigma)
  index: -2.52                   # the spectral index; with zone_indices, only the fit's first guess
  zone_indices: null             # a mean index for each spectral zone, brightest first; these are then fitted
  zone_index_sigma: 0.05         # scatter of the true indices about zone_indices
  target_noise_k: 0.8            # rms per pixel of the 408 MHz map
  assumed_target_noise_k: null   # what the fit is told, if not the truth
  reference_nside: 8             # of the reference maps: up to 16
  fwhm_deg: 30                   # of their Gaussian beam
  first_mhz: 50                  # their channels, both ends included
  last_mhz: 150
  channel_mhz: 5                 # their spacing and width
  channels: null                 # or, in place of that, how many
  reference_noise_k: 0.05        # rms per pixel and channel
  radiometer: null               # or, in place of that rms: {receiver_k: 300, seconds_per_pixel: 3600}
  min_declination_deg: null      # no reference data at or below this declination

# Each scenario lists what it changes in `survey`. `also_gibbs` adds a fit by the paper's own sampler, under
# the paper's prior. `also_maps` draws Figures 2 to 6 for it; that is the default for a scenario of your own, and
# for all when STD is not run. To run only some: `--config scenarios=[STD,MASKED]`.
scenarios:
  STD: {also_gibbs: true}
  LXNOISE: {reference_noise_k: 0.025, also_gibbs: true}
  HXNOISE: {reference_noise_k: 0.175, also_gibbs: true}
  LHNOISE: {target_noise_k: 0.5, also_gibbs: true}
  CHNOISE: {target_noise_k: 1.3, assumed_target_noise_k: 0.8, also_gibbs: true}
  MASKED: {min_declination_deg: -60, also_gibbs: true}
  VARBETA: {zone_indices: [-2.5, -2.6, -2.7, -2.8, -2.9, -3.0], also_gibbs: true}

# How each scenario is fitted.
fits:
  priors: [paper, scale_free]    # on the sky; there is a fit and a set of figures for each
  sky_prior_width: 0.1           # for `paper`: as a fraction of the true sky. Its gain prior is flat
  gain_prior_sigma: 0.1          # for `scale_free`: the width of the gain prior, or flat
  method: collapsed              # or gibbs, the paper's
  total_draws: 1000              # shared among the chains, rounded up
  chains: 4
  warmup: 20                     # sweeps that gibbs discards from each chain
  maximum_only: false            # true: only the maximum a posteriori solution

# Your own fits: name -> analysis file, relative to the working folder. Each goes to analyses/NAME in `results`.
analyses: {}

# Your plans, likewise, for the targets `forecast` and `simulate`. See docs/checks-and-plans.md.
plans: {}
choose: 3                        # how many of a plan's candidates a forecast chooses in turn

# The `plan_validation` target: how many mocks of each case, on this sky and nside.
plan_validation: {fixed: 20, faults: 12, smooth: 12}

# The `predictions` target: the sky from each entry of `analyses`, or from the first mock's fit. See docs/sky-model.md.
predictions:
  frequencies_mhz: [75, 150]
  draws: 0
  include_cmb: false
  skyh5: false                   # also for pyradiosky
  instrument: null               # a file with a beam and a site, for its spectra against LST

# The `radio_sky` and `radio_sky_proof` targets: the real survey. See examples/haslam/README.md.
haslam:
  data: null                     # a folder that holds the published files; null downloads them
  target: null                   # another release of the survey
  mirror: null                   # an address that serves the files by name, in place of their own

# The `calibration` target: simulate and fit over and over, on this sky and nside. See docs/validation.md.
calibration:
  cases: [std_paper, std_scale_free, std_convolved_first, varbeta, chnoise, chnoise_noise_fit,
          drift_scans_offsets, pixel_spectra_zones, pixel_spectra_smooth,
          minimal_six_sites, minimal_one_site, minimal_six_sites_x3, minimal_one_site_x3, minimal_408, minimal_600_820,
          nothing_unusual, beam_width, pointing, sidelobes, drifts, map_errors, gain_field, offset_field, free_free,
          bright_sources, background, pixel_spectra, beam_errors, real_spectrum, all_effects,
          surveys, bins, ground, ionosphere, spikes, trough, radiometer,
          beam_width_unmodelled, pointing_unmodelled, sidelobes_unmodelled, drifts_unmodelled, map_errors_unmodelled,
          gain_field_unmodelled, offset_field_unmodelled, free_free_unmodelled, bright_sources_unmodelled,
          background_unmodelled, bins_unmodelled, ground_unmodelled, ionosphere_unmodelled, spikes_unmodelled,
          trough_unmodelled, sun_unmodelled]
  sky_cases: [real_index, real_spectrum, night_one_site, night_six_sites]   # for the target `sky_errors`
  repeats: 100
  repeats_per_job: 20
  draws: 250                     # in each fit
  emission_measure: null         # a HEALPix file in pc cm^-6, in place of the generated one
  gsm2016: null                  # a folder with GSM2016's lowres_maps.txt and spectra.txt, for its index in each pixel

# The `benchmark` target, on this sky. See docs/performance.md.
benchmark:
  nsides: [32, 64, 128, 256, 512]
  variants: [fixed, zoned, smooth, gibbs, gibbs_plain]   # at each of those
  size_nside: 64
  size_variants: [paper_prior, zones_x10, channels_x10, drift_scans, samples_x10]   # at size_nside alone
  draws: 4000                    # at nside 64 and below; a quarter of this above
  gibbs_seconds: 10              # of sampling for each gibbs row, which cannot afford those draws
  whole_fits: [fixed, zoned, zones_x10, smooth, smooth_scans, all_effects, all_x10,   # the `whole_fits` target
    night_achromatic, night, night_tabulated, night_tenth,
    added_night]                 # to the shipped sky. Add `rebuild` to set each time against that sky's own fit

# How work is shared out. None of this changes a result.
jobs:
  split_chains: auto             # a job for each chain of gibbs: true, false, or auto (mocks from nside 128 up)
  analysis_threads: 4            # the rest is for each entry of `analyses`, on its first attempt
  analysis_mem_mb: 4000
  analysis_minutes: 60
