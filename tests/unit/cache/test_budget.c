#include "server/budget.h"
#include "support/unit.h"

START_TEST(more_workers_do_not_multiply_the_memory)
{
	struct diag diag = { 0 };
	const struct config *config = config_load_text("t.conf", "cache-size 1000000", &diag);
	struct cache_limits *records = budget_for_resolver(config, 0, 1);

	ck_assert_uint_eq(budget_for_shard(config, 2).bytes, records->bytes);
	ck_assert_uint_eq(budget_for_shard(config, 32).entries, 1000000);
	ck_assert_uint_lt(32 * budget_for_shard(config, 32).bytes, records->bytes * 9 / 4);
	free(records);
	config_release(config);
}
END_TEST

UNIT_SUITE("budget")
{
	tcase_add_test(tests, more_workers_do_not_multiply_the_memory);
}
