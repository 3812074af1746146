"""Social-STAGE (Malla, Choi and Dariush, ICRA 2021): ranked paths for people who interact."""
