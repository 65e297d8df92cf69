"""Machine code for the programs that run long, through LLVM: see csrc/program/machine.h."""
