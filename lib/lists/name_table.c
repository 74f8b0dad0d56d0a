#include "lists/name_table.h"

#include "base/alloc.h"

enum {
	NAMES_PER_GROUP = 4, /* About one group in twenty then overflows. */
	REPEAT_WINDOW = 16,  /* One file gives a name at most four kinds in four terms. */
	BATCH = 32,
};

size_t name_table_memory(const struct name_table *table)
{
	return table->group_count * sizeof(*table->groups);
}

static bool is_repeat(const struct record_store *store, const struct record *record, uint32_t id)
{
	if (record->term == TERM_VALUE)
		return false;
	for (int i = 0; id && i < REPEAT_WINDOW; i++, id = record_at(store, id)->next)
		if (record_at(store, id)->term == record->term &&
		    record_at(store, id)->kind == record->kind)
			return true;
	return false;
}

static uint32_t *take_slot(struct name_table *table, uint64_t hash)
{
	struct name_group *group = name_table_home(table, hash);
	size_t slot = 0;

	while (group->tags[NAME_GROUP_SLOTS - 1])
		group = name_table_next_group(table, group);
	while (group->tags[slot])
		slot++;
	group->tags[slot] = name_table_tag(hash);
	return &group->ids[slot];
}

static void insert(struct name_table *table, struct record_store *store, uint32_t id, uint64_t hash)
{
	struct record *record = record_at(store, id);
	uint32_t *slot = name_table_find(table, store, hash, record->data, record->size);

	if (!slot) {
		*take_slot(table, hash) = id;
	} else if (!is_repeat(store, record, *slot)) {
		record->next = *slot;
		*slot = id;
	}
}

void name_table_init(struct name_table *table, struct record_store *store, size_t name_count)
{
	table->group_count = (uint32_t)(name_count / NAMES_PER_GROUP + 1);
	table->groups = xalloc_pages(name_table_memory(table));

	/* In batches, so that the cache misses overlap. */
	for (uint32_t id = RECORD_FIRST; id < store->end;) {
		uint64_t hashes[BATCH];
		uint32_t ids[BATCH];
		int count = 0;

		for (; count < BATCH && id < store->end; id = record_after(store, id)) {
			const struct record *record = record_at(store, id);

			if (entry_is_pattern(record->kind))
				continue;
			ids[count] = id;
			hashes[count] = hash_keyed(record->data, record->size);
			name_table_prefetch(table, hashes[count++]);
		}
		for (int i = 0; i < count; i++)
			insert(table, store, ids[i], hashes[i]);
	}
}

void name_table_deinit(struct name_table *table)
{
	free_pages(table->groups, name_table_memory(table));
}
