#include "cache/numbered.h"
#include "cache/shard.h"
#include "support/unit.h"

enum {
	NAMES = 400,
	VIEWS = 3
};

static struct shard_entry *find(const struct shard *shard, unsigned number, uint16_t view)
{
	struct dns_question question = numbered_question(number);

	return shard_find(shard, subject_of(&question), view, &question);
}

static struct shard_entry *insert(struct shard *shard, unsigned number, uint16_t view,
				  bool may_evict)
{
	struct dns_question question = numbered_question(number);

	return shard_insert(shard, subject_of(&question), view, &question,
			    numbered_answer(number + view), may_evict);
}

START_TEST(it_agrees_with_a_model)
{
	static bool held[NAMES][VIEWS];
	struct shard shard;

	shard_init(&shard, (struct cache_limits){ (size_t)NAMES * VIEWS, SIZE_MAX / 2 });
	for (int round = 0; round < 20000; round++) {
		unsigned number = unit_below(NAMES);
		uint16_t view = (uint16_t)unit_below(VIEWS);
		struct shard_entry *entry = find(&shard, number, view);

		if (!entry != !held[number][view] ||
		    (entry && shard_entry_answer(entry)->rcode != (number + view) % 16))
			ck_abort_msg("round %d: wrong entry", round);
		if (!entry) {
			held[number][view] = insert(&shard, number, view, false);
		} else if (unit_below(8) == 0) {
			shard_withdraw(&shard, shard_entry_subject(entry), VIEWS);
			memset(held[number], 0, sizeof(held[number]));
		}
	}
	ck_assert_uint_gt(shard.index.count, NAMES);
	shard_clear(&shard);
	ck_assert_uint_eq(shard.bytes, 0);
	shard_deinit(&shard);
}
END_TEST

START_TEST(vector_comparison_equals_scalar)
{
	struct shard shard;

	shard_init(&shard, (struct cache_limits){ 100, SIZE_MAX / 2 });
	for (unsigned number = 0; number < 100; number++) {
		struct shard_entry *entry = insert(&shard, number, 0, false);
		struct dns_question question = numbered_question(number);

		for (size_t at = 0; at < roundup((size_t)question.name_size, DNS_NAME_BLOCK);
		     at++) {
			question.name[at] ^= 0x80;
			ck_assert(shard_entry_has_name(entry, &question) ==
				  (memcmp(entry->data, question.name, question.name_size) == 0));
			question.name[at] ^= 0x80;
		}
	}
	shard_deinit(&shard);
}
END_TEST

START_TEST(a_full_shard_keeps_what_is_in_use)
{
	struct shard shard;

	shard_init(&shard, (struct cache_limits){ 1000, 10000 });
	insert(&shard, 0, 0, false);
	for (unsigned number = 1; number < 2000; number++) {
		ck_assert_ptr_nonnull(find(&shard, 0, 0));
		find(&shard, 0, 0)->level = 1;
		ck_assert_ptr_nonnull(insert(&shard, number, 0, true));
		ck_assert_uint_le(shard.bytes, 10000);
	}
	ck_assert(!insert(&shard, 2039, 0, false) || !insert(&shard, 2099, 0, false));
	shard_deinit(&shard);
}
END_TEST

UNIT_SUITE("shard")
{
	tcase_add_test(tests, it_agrees_with_a_model);
	tcase_add_test(tests, vector_comparison_equals_scalar);
	tcase_add_test(tests, a_full_shard_keeps_what_is_in_use);
}
