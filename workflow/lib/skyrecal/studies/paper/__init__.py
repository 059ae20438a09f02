"""The paper's study: its mocks on disk, and the tables that compare their fits with the truth."""
