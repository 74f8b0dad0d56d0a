/* Fixed-size items copied from one thread to one other, over an rte_ring. It never allocates. */
#pragma once

#include "base/util.h"

struct spool;

/**
 * Its memory is touched only once it is used.
 * @param capacity  A power of two. @param item_size  A multiple of 4.
 */
struct spool *spool_new(unsigned capacity, unsigned item_size);
void spool_free(struct spool *spool);

/** Any thread. Makes all of it resident, so that the producer takes no page fault. */
void spool_populate(struct spool *spool);

/** Producer. @return False if it is full. */
bool spool_put(struct spool *spool, const void *item);
/** Consumer. @return False if it is empty. */
bool spool_take(struct spool *spool, void *item);
