/* Matrices that all the lanes of a block share, packed for the kernels of CONTRACT. */
#ifndef NSFD_CONTRACTION_H
#define NSFD_CONTRACTION_H

#include "program/block.h"

/* Packs lane 0 of one of the program's matrices. The caller vouches that every lane has those
 * entries for as long as the block lasts. False if memory is out. */
bool nsfd_share_matrix(nsfd_block *block, int32_t index);

#endif
