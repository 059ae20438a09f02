# The 408 MHz survey against the public surveys from 10 MHz to 3.4 GHz.
# The workflow finds the files of data.yaml by name, and makes those of derived.yaml.
# It writes this analysis, with their paths, as results/haslam/baseline.yaml, which `skyrecal fit` accepts.
#
# A map's `beam` is its own less the target's, in quadrature. Surveys are fitted in pixels of 3.7 degrees (nside 16).
# `scale_sigma` and `zero_level_sigma_k` are published, unless a comment says otherwise, and `may_conflict` gives them
# heavy tails. `calibrator_flux` is from calibrators.csv, which the target `radio_sky_proof` makes.
# `noise_k` is a floor: each survey's errors in its pixels are inferred. Every error that is not stated has its usual size.

# Sidelobes of its own, if fitted, come out negative, and take flux from the calibrators.
target:
  {file: 408mhz.fits, frequency_mhz: 408, includes_cmb: true, noise_k: 0.1, fwhm_deg: 3, sidelobe_sigma: 0.01}

references:
  # We have no source for its errors, and take those of the 22 MHz survey, in proportion.
  - name: 10 MHz
    <<: &survey {includes_cmb: false, nside: 16, may_conflict: true}
    beam: &blurred {fwhm_deg: 2, width_sigma: 0.2}
    maps: [{file: 10mhz.fits, frequency_mhz: 10.03, noise_k: 1000, mask: &sources {file: sources.fits}}]
    scale_sigma: 0.16
    zero_level_sigma_k: 40000

  # Errors from Büsken et al. 2023. Its gain against declination was tied to the 408 MHz survey.
  - name: 22 MHz
    <<: *survey
    beam: *blurred
    maps: [{file: 22mhz.fits, frequency_mhz: 22.25, noise_k: 100, mask: *sources}]
    scale_sigma: 0.16
    zero_level_sigma_k: 5000

  # Monsalve et al. 2021 (arXiv:2012.11019) find sky = 1.076 x map - 160 K against EDGES. Here that is turned round.
  # They measured it through a wide beam, so its errors belong to `45 MHz level`, and the map has the usual ones.
  # The northern survey ends at +65 degrees. This and the next are from arrays, so we allow them more sidelobes.
  - name: 45 MHz
    <<: *survey
    includes_cmb: true
    beam: {fwhm_deg: 3, width_sigma: 0.3, sidelobe_sigma: 0.25}
    maps:
      - {file: MAIPU_MU_1_64.fits, frequency_mhz: 45, unit: K, frame: galactic, noise_k: 20,
         declination_range_deg: [-90, 65], mask: *sources}
    scale: 0.929
    zero_level_k: 149

  # The corrected map as a wide beam at the site of EDGES sees it, with half of the 2-sigma errors of the correction.
  - name: 45 MHz level
    <<: &level {ideal: true, includes_cmb: true, latitude_deg: -26.7, beam: {fwhm_deg: 80}, may_conflict: true,
                correlated_error_fraction: 0.01, correlated_errors_known: true}
    drift_scan: {file: level_45mhz.csv, epoch: 2000}
    scale_sigma: 0.016
    zero_level_sigma_k: 39

  - name: 74 MHz
    <<: *survey
    beam: {<<: *blurred, sidelobe_sigma: 0.25, calibrator_flux: 0.76, calibrator_flux_sigma: 0.16}
    maps: [{file: 74mhz.fits, frequency_mhz: 74, noise_k: 5}]
    scale_sigma: 0.2
    zero_level_sigma_k: 400    # ours: the same 20%, of a typical sky

  # As at 45 MHz, with sky = 1.112 x map + 0.7 K. Beyond declinations of 25 degrees it is scaled from 85 and 178 MHz.
  - name: 150 MHz
    <<: *survey
    includes_cmb: true
    beam: {fwhm_deg: 5, width_sigma: 0.3}
    maps: [{file: 150mhz_ra_dec.fits, frequency_mhz: 150, noise_k: 1, mask: {file: all_sources.fits}}]
    scale: 0.899
    zero_level_k: -0.63

  - name: 150 MHz level
    <<: *level
    drift_scan: {file: level_150mhz.csv, epoch: 2000}
    scale_sigma: 0.010
    zero_level_sigma_k: 3

  # McKay et al. 2025 (arXiv:2509.11846). Its shape against LST is only GSM2016's, so that is left loose.
  - name: GINAN
    <<: *level
    beam: {fwhm_deg: 75}
    drift_scan: {file: ginan.csv, epoch: 2000}
    scale_sigma: 0.03          # ours: we have no source for its error
    correlated_error_fraction: 0.05

  - name: 820 MHz
    <<: *survey
    beam: {<<: *blurred, calibrator_flux: 0.98, calibrator_flux_sigma: 0.06}
    maps: [{file: 820mhz.fits, frequency_mhz: 820, noise_k: 0.02, declination_range_deg: [-7, 85], mask: *sources}]
    scale_sigma: 0.06
    zero_level_sigma_k: 0.6

  # It is on the full-beam scale, which is why calibrators read so low.
  - name: 1420 MHz
    <<: *survey
    beam: {<<: *blurred, calibrator_flux: 0.56, calibrator_flux_sigma: 0.025}
    maps: [{file: 1420mhz.fits, frequency_mhz: 1420, noise_k: 0.003, mask: {file: sources_and_lmc.fits}}]
    scale_sigma: 0.05
    zero_level_sigma_k: 0.5

  # It holds one linear polarisation. Its edge rows are diluted.
  - name: 2326 MHz
    <<: *survey
    beam: {<<: *blurred, calibrator_flux: 0.94, calibrator_flux_sigma: 0.08}
    maps: [{file: 2326mhz.fits, frequency_mhz: 2326, noise_k: 0.003, declination_range_deg: [-79, 12], mask: *sources}]
    scale_sigma: 0.05
    zero_level_sigma_k: 0.08

  # Zannoni et al. 2008. The horn's width is 18 degrees in the scans' headers and 19.2 in its profile: hence 6%.
  # They are already corrected for the ground and the atmosphere.
  - name: TRIS 600
    <<: &tris
      includes_cmb: true
      latitude_deg: 42:26
      beam: {type: cuts, file: TRIS_Beam_Profile.txt, rotation_deg: 7, width_sigma: 0.06}
      ground: 0
      ionosphere: 0
      may_conflict: true
      model_error_fraction: 0.003
      correlated_error_fraction: 0.03    # ours. Left free, these would turn an error of zero level into one of scale
      correlated_errors_known: true
    drift_scan: {file: TRIS_absolute_600.txt, frequency_mhz: 600.5, epoch: 2000}
    zero_level_sigma_k: 0.066
  - name: TRIS 820
    <<: *tris
    drift_scan: {file: TRIS_absolute_820.txt, frequency_mhz: 817.8, epoch: 2000}
    zero_level_k: -0.065       # the sky is within +0.43 / -0.30 K of the scan: the middle and half-width of that
    zero_level_sigma_k: 0.365

  # It is measured against a black body near the CMB's temperature, so an error of scale does not act on the CMB.
  - name: ARCADE 2
    includes_cmb: false
    may_conflict: true
    beam: {fwhm_deg: 11.2, width_sigma: 0.02}
    maps:
      - {file: 3150mhz.fits, frequency_mhz: 3150, noise_k: 0.008}
      - {file: 3410mhz.fits, frequency_mhz: 3410, noise_k: 0.008}
    scale_sigma: 0.05          # ours
    zero_level_sigma_k: 0.007
    zero_level_per_channel: true
    model_error_fraction: 0.03
    correlated_error_fraction: 0.05
    correlated_error_k: 0.005

# The survey states 10% and 3 K. Calibrators read 0.89 +/- 0.05 of their flux, and with that 10% give its gain.
# At its usual size, the gain's field would cancel the offset's, to mend the contrast, and so change compact sources.
gain: {zones: single, prior_sigma: 0.001, common_mean: 0.91, common_sigma: 0.05, field_sigma: 0.015}
offset: {zones: single, prior_sigma_k: 3}
# The stated spectrum is near the fitted one, since the difference multiplies the gas and the sources too.
spectrum:
  index: -2.65
  curvature: -0.02
  curvature_sigma: 0.1
  free_free: {emission_measure: {file: emission_measure.fits}}
sampler: {chains: 4, draws: 500, seed: 1}
