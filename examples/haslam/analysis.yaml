# The 408 MHz survey against the public surveys from 45 MHz to 3.4 GHz. data.yaml lists the files.
# The Snakefile beside this file finds them by name; to use it with `skyrecal fit`, put them in this folder.
#
# A map's `beam` is its own less the target's 1 degree, in quadrature. Maps are averaged to nside 4 (15 degrees),
# which is finer than the calibration fields; `noise_k` is that of such a pixel.
# Each `scale_sigma` and `zero_level_sigma_k` is published, unless its comment says otherwise. The beams' errors are
# our assumptions. The floors (`model_error_fraction`) and the first guesses of the correlated errors are rounded from
# a fit with `noise: {fit: true}`.

target:
  file: haslam408_nside256.fits
  frequency_mhz: 408
  includes_cmb: true
  noise_k: 0.8
  nside: 64
  sidelobe_sigma: 0.1    # ours: without it the data call for it

references:
  # Monsalve et al. 2021 (arXiv:2012.11019) find sky = 1.076 x map - 160 K against EDGES. Here it is turned round,
  # with half of their 2-sigma errors. The northern survey ends at +65 degrees.
  - name: 45 MHz
    includes_cmb: true
    beam: {fwhm_deg: 3.5, width_sigma: 0.15, sidelobe_sigma: 0.05}
    nside: 4
    maps:
      - {file: MAIPU_MU_1_64.fits, frequency_mhz: 45, unit: K, frame: galactic, noise_k: 20,
         declination_range_deg: [-90, 65]}
    scale: 0.929
    scale_sigma: 0.015
    zero_level_k: 149
    zero_level_sigma_k: 36
    model_error_fraction: 0.005
    correlated_error_fraction: 0.03

  # Its error map, about 16% of the sky, is not noise: it is the first guess of the correlated errors.
  - name: 74 MHz
    includes_cmb: true
    beam: {fwhm_deg: 2, width_sigma: 0.15, sidelobe_sigma: 0.05}
    nside: 4
    maps: [{file: healpix-all-sky-rav-wsclean-map-74.fits, frequency_mhz: 74, unit: K, frame: equatorial, noise_k: 5}]
    scale_sigma: 0.2
    zero_level_sigma_k: 400    # ours: the same 20%, of a typical sky
    model_error_fraction: 0.01
    correlated_error_fraction: 0.16

  # This file already has the correction of Monsalve et al. 2021.
  - name: 150 MHz
    includes_cmb: true
    beam: {fwhm_deg: 4.9, width_sigma: 0.15, sidelobe_sigma: 0.05}
    nside: 4
    maps: [{file: sky_150mhz.fits, frequency_mhz: 150, unit: K, frame: galactic, noise_k: 1}]
    scale_sigma: 0.010
    zero_level_sigma_k: 3
    model_error_fraction: 0.04
    correlated_error_fraction: 0.08

  - name: 820 MHz
    includes_cmb: true
    beam: {fwhm_deg: 0.7, sidelobe_sigma: 0.05}
    nside: 4
    maps: [{file: Dwingeloo_Kelvins_1_256.fits, frequency_mhz: 820, noise_k: 0.02, declination_range_deg: [-7, 85]}]
    scale_sigma: 0.06
    zero_level_sigma_k: 0.6
    model_error_fraction: 0.01
    correlated_error_fraction: 0.03

  - name: 1420 MHz
    includes_cmb: true
    beam: {fwhm_deg: 0.6, sidelobe_sigma: 0.05}   # its own, which is narrower than the target's
    nside: 4
    maps:
      - {file: STOCKERT+VILLA-ELISA_1420MHz_1_256.fits, frequency_mhz: 1420, unit: mK, frame: galactic, noise_k: 0.003}
    scale_sigma: 0.05
    zero_level_sigma_k: 0.5
    model_error_fraction: 0.005
    correlated_error_fraction: 0.03

  # The horn's width is 18 degrees in the scans' headers and 19.2 in its profile: hence 6%.
  - name: TRIS 600
    includes_cmb: true
    latitude_deg: 42:26
    beam: &horn
      {type: cuts, file: TRIS_Beam_Profile.txt, rotation_deg: 7, width_sigma: 0.06, pointing_sigma_deg: 0.5,
       sidelobe_sigma: 0.03}
    drift_scan: {file: TRIS_absolute_600.txt, frequency_mhz: 600.5}
    scale_sigma: 0.01          # ours
    # WIDENED from the 0.066 K of Zannoni et al. 2008, to about that of the other data near this frequency, because
    # the scan lies above what all the others predict. The variant `tris_as_published` shows what that changes.
    zero_level_sigma_k: 0.5
    model_error_fraction: 0.005
    correlated_error_fraction: 0.02
  - name: TRIS 820
    includes_cmb: true
    latitude_deg: 42:26
    beam: *horn
    drift_scan: {file: TRIS_absolute_820.txt, frequency_mhz: 817.8}
    scale_sigma: 0.01          # ours
    zero_level_k: -0.065       # the sky is within +0.43 / -0.30 K of the scan: the middle and half-width of that
    zero_level_sigma_k: 0.365
    model_error_fraction: 0.005
    correlated_error_fraction: 0.03

  - name: ARCADE 2
    includes_cmb: true
    beam: {fwhm_deg: 11.6, width_sigma: 0.02}
    maps:
      - {file: arc2_3150_v19.fits, frequency_mhz: 3150, noise_k: 0.008}
      - {file: arc2_3410_v19.fits, frequency_mhz: 3410, noise_k: 0.008}
    zero_level_sigma_k: 0.007
    zero_level_per_channel: true
    model_error_fraction: 0.001
    correlated_error_fraction: 0.002

# The survey states 10% and 3 K.
gain: {zones: single, prior_sigma: 0.1, field_sigma: 0.04}
offset: {zones: single, prior_sigma_k: 3, field_sigma_k: 1}
spectrum:
  model: smooth
  index: -2.65
  curvature_sigma: 0.1
  variations: separate
  free_free: {emission_measure: {file: emission_measure_nside64.fits}}
  bright_sources: true
  background: true
sampler: {chains: 4, draws: 500, seed: 1}
