"""Read and write text, tables and arrays, whatever they describe."""
