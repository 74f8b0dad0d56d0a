/* A run of writes, packed by the thread that owns the data and applied by the store's thread. */
#pragma once

#include "base/ip.h"
#include "store/layout.h"

struct buckets;

/** All zero is empty. */
struct batch {
	struct strbuf packed;
	uint32_t writes;
	bool urgent; /**< Somebody waits for it: commit without gathering more. */
};

/** Whether enough is packed for one turn of the owner's loop. */
static inline bool batch_is_full(const struct batch *batch)
{
	return batch->packed.length >= 64 * 1024;
}

/* @p sub is the sub-bucket, or "". A write whose key is too long for LMDB is passed over. */
void batch_put(struct batch *batch, enum bucket bucket, const char *sub, struct bytes key,
	       struct bytes value);
void batch_delete(struct batch *batch, enum bucket bucket, const char *sub, struct bytes key);

/** Gives @p address to @p name, or to nobody if it is "", keeping the FakeIP maps one to one. */
void batch_map_fakeip(struct batch *batch, const struct ip *address, const char *name);
/** Removes one family's mappings and their order. */
void batch_reset_fakeip(struct batch *batch, bool inet4);

/** @return An LMDB code. */
int batch_apply(const struct batch *batch, struct buckets *buckets);
