# Files that the workflow makes from those of data.yaml, in results/haslam/derived/.
# `make` names a function of studies/haslam/derived.py, and the other keys are its arguments.

emission_measure.fits:
  make: emission_measure
  free_free: {file: wmap_K_mem_freefree_9yr_v5.fits, frequency_mhz: 22800, unit: mK, frame: galactic}

# Only the 74 and 408 MHz maps hold the four brightest sources at their catalogued fluxes. The 150 MHz map holds none.
four_sources.fits: {make: source_mask, sources: [Cas A, Cyg A, Tau A, Vir A], radius_deg: 3}
nine_sources.fits:
  make: source_mask
  sources: [Cas A, Cyg A, Tau A, Cen A, Vir A, For A, Pic A, Her A, Hyd A]
  radius_deg: 4

# `survey` names a reference of analysis.yaml. The site and the beam are those of the reference that reads the file.
level_45mhz.csv: {make: level_scan, survey: 45 MHz, noise_fraction: 0.002}
level_150mhz.csv: {make: level_scan, survey: 150 MHz, noise_fraction: 0.002}
