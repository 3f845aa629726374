"""Direct collocation (Betts, 2010, chapter 4), solved by IPOPT (Wachter and Biegler, 2006). See candidates.py."""
