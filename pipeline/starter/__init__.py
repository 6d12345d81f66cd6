"""Start a study for any region: `hazplan init`."""
