#include "lists/record_store.h"

#include <sys/mman.h>

#include "base/alloc.h"

#define FIRST_MAPPING (64UL * 1024)

void record_store_init(struct record_store *store)
{
	*store = (struct record_store){ xalloc_pages(FIRST_MAPPING), RECORD_FIRST, FIRST_MAPPING };
}

void record_store_deinit(struct record_store *store)
{
	free_pages(store->words, store->mapped_bytes);
}

/** Remapping copies nothing, so a large list is never in memory twice. */
static bool grow(struct record_store *store)
{
	void *words =
		mremap(store->words, store->mapped_bytes, 2 * store->mapped_bytes, MREMAP_MAYMOVE);

	if (words == MAP_FAILED)
		return false;
	store->words = words;
	store->mapped_bytes *= 2;
	return true;
}

uint32_t record_store_append(struct record_store *store, const struct entry *entry, uint16_t term,
			     uint32_t number)
{
	uint32_t id = store->end;

	if (id * sizeof(uint32_t) + record_bytes(entry->size) > store->mapped_bytes && !grow(store))
		return 0;
	struct record *record = record_at(store, id);

	*record = (struct record){
		.number = number, .term = term, .kind = entry->kind, .size = entry->size
	};
	memcpy(record->data, entry->data, entry->size);
	store->end = record_after(store, id);
	return id;
}
