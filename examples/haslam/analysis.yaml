# The 408 MHz survey against two low-frequency maps and the two TRIS scans. README.md says where to get the files.
# The Snakefile beside this file finds them by name; to use it with `skyrecal fit`, put them in this folder.

target:
  file: haslam408_nside256.fits
  frequency_mhz: 408
  includes_cmb: true
  noise_k: 0.8                 # a first guess, like every noise_k here: the scales are fitted
  nside: 64

references:
  # The calibration errors are half of the 2-sigma errors of Monsalve et al. 2021 (arXiv:2012.11019), whose
  # correction these maps already have. The sigma maps that come with them hold those same errors, which are common
  # to all pixels, so they are not used as noise.
  - name: 45 MHz
    includes_cmb: true
    beam: {fwhm_deg: 4.9}      # 5 degrees, less the target's own 1 degree in quadrature
    nside: 4                   # 15-degree pixels, on which the maps' own stripes and sidelobes matter less
    maps:
      - {file: sky_45mhz.fits, frequency_mhz: 45, unit: K, frame: galactic, noise_k: 100}
    scale_sigma: 0.016
    zero_level_sigma_k: 39
    model_error_fraction: 0.02
  - name: 150 MHz
    includes_cmb: true
    beam: {fwhm_deg: 4.9}
    nside: 4
    maps:
      - {file: sky_150mhz.fits, frequency_mhz: 150, unit: K, frame: galactic, noise_k: 5}
    scale_sigma: 0.010
    zero_level_sigma_k: 3
    model_error_fraction: 0.02

  # The zero levels are those of Zannoni et al. 2008. The files state no scale error: 1% is our assumption.
  - name: TRIS 600
    includes_cmb: true
    latitude_deg: 42:26
    beam: &horn {type: cuts, file: TRIS_Beam_Profile.txt, rotation_deg: 7}
    drift_scan: {file: TRIS_absolute_600.txt, frequency_mhz: 600.5}
    scale_sigma: 0.01
    zero_level_sigma_k: 0.066
    model_error_fraction: 0.003
  - name: TRIS 820
    includes_cmb: true
    latitude_deg: 42:26
    beam: *horn
    drift_scan: {file: TRIS_absolute_820.txt, frequency_mhz: 817.8}
    scale_sigma: 0.01
    zero_level_k: -0.065       # the sky is within +0.43 / -0.30 K of the scan: the middle and half-width of that
    zero_level_sigma_k: 0.365
    model_error_fraction: 0.003

gain: {zones: haslam, subzones: 10, prior_sigma: 0.1}   # the 10% that the survey states
offset: {zones: single, prior_sigma_k: 3}
spectrum: {model: smooth, index: -2.6}
noise: {fit: true}
sampler: {chains: 4, draws: 500, seed: 1}
