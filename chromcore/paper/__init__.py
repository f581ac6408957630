"""The paper's schemes and its exact solutions."""
