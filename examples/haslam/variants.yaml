# Each variant is analysis.yaml with one thing changed. `without` lists references to leave out.
baseline: {}
without_45: {without: [45 MHz]}
without_150: {without: [150 MHz]}
without_tris_600: {without: [TRIS 600]}
without_tris_820: {without: [TRIS 820]}
without_tris: {without: [TRIS 600, TRIS 820]}
narrow_spectral_prior: {spectrum: {curvature_sigma: 0.0167, variation_scale: 0.333}}
wide_spectral_prior: {spectrum: {curvature_sigma: 0.15, variation_scale: 3}}
power_laws: {spectrum: {model: zones, zones: 6}}
seven_zones: {gain: {subzones: 1}}
one_zone: {gain: {zones: single, subzones: 1}}
stated_noise: {noise: {fit: false}}
