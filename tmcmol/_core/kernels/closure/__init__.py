"""The collective closure: eight rough trials in single precision, and two exact ones in double."""
