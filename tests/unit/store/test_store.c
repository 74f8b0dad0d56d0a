#include <signal.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/text_file.h"
#include "fixture.h"
#include "store/verify.h"

#define BYTES(literal) ((struct bytes){ literal, sizeof(literal) - 1 })
#define ANY ((struct bytes){ NULL, 0 })

static void record_rejection(struct instance *it, unsigned number)
{
	struct dns_question question;

	dns_question_init(&question, numbered_name(number), DNS_TYPE_AAAA, 0);
	rdrc_record(it->rdrc, "home", 0xabc, &question, clock_now_ms());
}

static bool is_selected(struct instance *it, const char *member)
{
	struct strbuf value = { 0 };
	bool same = settings_get(it->settings, BUCKET_SELECTED, "pick", &value) &&
		    strcmp(strbuf_text(&value), member) == 0;

	strbuf_free(&value);
	return same;
}

START_TEST(the_file_has_the_documented_layout)
{
	const char *path = unit_path("deep/down/state");
	struct instance it = instance_start(path, "a/b", "198.18.0.0/15", "fc00::/18");

	assign(it.inet4, 1);
	assign(it.inet6, 1);
	record_rejection(&it, 2);
	settings_put(it.settings, BUCKET_SELECTED, "pick", BYTES("away"));
	instance_stop(&it);

	ck_assert(file_has(path, "format", BYTES("version"), BYTES("\0\0\0\1")));
	ck_assert(file_has(path, "@a%2Fb/fakeip_address", BYTES("\xc6\x12\0\2"), BYTES("n1.test")));
	ck_assert(file_has(path, "@a%2Fb/fakeip_domain4", BYTES("n1.test"), BYTES("\xc6\x12\0\2")));
	ck_assert(file_has(path, "@a%2Fb/fakeip_domain6", BYTES("n1.test"),
			   BYTES("\xfc\0\0\0\0\0\0\0\0\0\0\0\0\0\0\2")));
	ck_assert(
		file_has(path, "@a%2Fb/rdrc2/home/0000000000000abc", BYTES("\0\x1cn2.test"), ANY));
	ck_assert(file_has(path, "@a%2Fb/selected", BYTES("pick"), BYTES("away")));
}
END_TEST

START_TEST(everything_survives_a_restart)
{
	const char *path = unit_path("state");
	struct instance it = instance_start_plain(path);
	struct dns_question question;

	assign_many(it.inet4, 0, 300);
	assign_many(it.inet6, 0, 3);
	record_rejection(&it, 2);
	settings_put(it.settings, BUCKET_SELECTED, "pick", BYTES("away"));
	instance_stop(&it);

	it = instance_start_plain(path);
	ck_assert_str_eq(address_of(it.inet4, 299), "198.18.1.45");
	ck_assert_str_eq(address_of(it.inet6, 2), "fc00::4");
	ck_assert_str_eq(text_of(assign(it.inet4, 300)), "198.18.1.46");
	ck_assert(is_selected(&it, "away"));
	dns_question_init(&question, numbered_name(2), DNS_TYPE_AAAA, 0);
	ck_assert(rdrc_rejected(it.rdrc, "home", 0xabc, &question,
				clock_now_ms() + RDRC_TIMEOUT_MS / 2));
	ck_assert(!rdrc_rejected(it.rdrc, "home", 0xabc, &question,
				 clock_now_ms() + RDRC_TIMEOUT_MS));
	rdrc_flush(it.rdrc);
	instance_stop(&it);
	ck_assert_int_eq(file_count(path, "rdrc2/home/0000000000000abc"), -1);
}
END_TEST

START_TEST(names_too_long_for_a_key_are_kept_too)
{
	const char *path = unit_path("state");
	struct instance it = instance_start_plain(path);
	uint8_t name[DNS_NAME_MAX] = { 0 };
	struct dns_question question;
	struct fakeip_grant grant;
	struct ip address;

	memset(name, '\n', 192);
	name[0] = name[64] = name[128] = 63;
	assign(it.inet4, 0);
	fakeip_pool_assign(fakeip_family_pool(it.inet4), name, &grant);
	dns_question_init(&question, name, DNS_TYPE_A, 0);
	rdrc_record(it.rdrc, "home", 1, &question, clock_now_ms());
	instance_stop(&it);

	it = instance_start_plain(path);
	ck_assert(fakeip_pool_find(fakeip_family_pool(it.inet4), name, &address));
	ck_assert_str_eq(text_of(address), "198.18.0.3");
	fakeip_pool_flush(fakeip_family_pool(it.inet4));
	instance_stop(&it);
	ck_assert_int_eq(file_count(path, "fakeip_address"), 0);
	ck_assert_int_eq(file_count(path, "fakeip_domain4"), 0);
}
END_TEST

START_TEST(a_changed_range_resets_that_family_only)
{
	const char *path = unit_path("state");
	struct instance it = instance_start_plain(path);
	struct ip_prefix range = prefix_of("fd00::/120");

	assign_many(it.inet4, 0, 500);
	assign_many(it.inet6, 0, 500);
	instance_stop(&it);

	it = instance_start(path, "", "198.18.0.0/16", "fc00::/112");
	ck_assert_str_eq(address_of(it.inet4, 0), "none");
	ck_assert_str_eq(address_of(it.inet6, 0), "fc00::2");
	ck_assert_str_eq(text_of(assign(it.inet4, 9)), "198.18.0.2");
	instance_sync(&it);
	ck_assert_int_eq(file_count(path, "fakeip_address"), 501);

	fakeip_family_set_range(it.inet6, &range);
	ck_assert_str_eq(text_of(assign(it.inet6, 9)), "fd00::2");
	instance_stop(&it);
	ck_assert_int_eq(file_count(path, "fakeip_address"), 2);
	ck_assert_int_eq(file_count(path, "fakeip_domain6"), 1);
}
END_TEST

START_TEST(churn_keeps_the_maps_one_to_one_and_the_size_level)
{
	const char *path = unit_path("state");
	struct instance it = instance_start(path, "", "10.0.0.0/21", NULL);
	size_t early_size = 0;
	struct error error;
	struct ip address;

	for (unsigned round = 0; round < 24; round++) {
		for (unsigned i = 0; i < 2000; i++) {
			unsigned number = unit_below(6000);

			if (!fakeip_pool_ask(fakeip_family_pool(it.inet4), numbered_name(number),
					     &address))
				assign(it.inet4, number);
		}
		instance_sync(&it);
		if (round == 7)
			early_size = size_of_file(path);
	}
	ck_assert_uint_le(size_of_file(path), early_size * 3 / 2);
	ck_assert_uint_ge(instance_status(&it).writes, 100 * instance_status(&it).commits);
	instance_stop(&it);
	ck_assert_int_eq(file_count(path, "fakeip_address"), 2045);
	ck_assert_int_eq(file_count(path, "fakeip_domain4"), 2045);
	ck_assert_msg(store_verify(path, &error) == 0, "%s", error.text);
}
END_TEST

START_TEST(a_full_map_grows)
{
	const char *path = unit_path("state");
	struct instance it = instance_start_plain(path);
	struct bytes large = { xcalloc(9, 1 << 20), 9 << 20 };
	struct strbuf loaded = { 0 };

	settings_put(it.settings, BUCKET_RULE_SET, "ads", large);
	instance_stop(&it);
	it = instance_start_plain(path);
	ck_assert(settings_get(it.settings, BUCKET_RULE_SET, "ads", &loaded));
	ck_assert(bytes_equal((struct bytes){ loaded.data, loaded.length }, large));
	instance_stop(&it);
	strbuf_free(&loaded);
	free((void *)large.data);
}
END_TEST

START_TEST(unknown_buckets_go_and_other_ids_stay)
{
	const char *path = unit_path("state");

	file_put(path, "junk", BYTES("k"), BYTES("v"));
	file_put(path, NULL, BYTES("loose key"), BYTES("v"));
	file_put(path, "@me/junk", BYTES("k"), BYTES("v"));
	file_put(path, "@other/junk", BYTES("k"), BYTES("v"));
	file_put(path, "selected", BYTES("pick"), BYTES("theirs"));

	struct instance it = instance_start(path, "me", NULL, NULL);

	ck_assert(!is_selected(&it, "theirs"));
	instance_stop(&it);
	ck_assert_int_eq(file_count(path, "junk"), -1);
	ck_assert_int_eq(file_count(path, "@me/junk"), -1);
	ck_assert(!file_has(path, NULL, BYTES("loose key"), ANY));
	ck_assert_int_eq(file_count(path, "@other/junk"), 1);
	ck_assert_int_eq(file_count(path, "selected"), 1);
}
END_TEST

START_TEST(a_newer_file_is_refused_untouched)
{
	const char *path = unit_path("state");
	struct strbuf before = { 0 }, after = { 0 };
	struct store *store;
	struct error error;

	file_put(path, "format", BYTES("version"), BYTES("\0\0\0\2"));
	file_put(path, "fakeip_address", BYTES("another"), BYTES("layout"));
	ck_assert_int_eq(file_read(path, 1 << 20, &before, &error), 0);
	ck_assert_int_eq(store_open(path, "", 0, &store, &error), -EPROTONOSUPPORT);
	ck_assert_ptr_nonnull(strstr(error.text, "format version 2"));
	ck_assert_int_eq(file_read(path, 1 << 20, &after, &error), 0);
	ck_assert(bytes_equal((struct bytes){ before.data, before.length },
			      (struct bytes){ after.data, after.length }));
	strbuf_free(&before);
	strbuf_free(&after);
}
END_TEST

START_TEST(a_twin_and_a_directory_are_refused)
{
	const char *path = unit_path("in/state");
	struct instance it = instance_start(path, "one", NULL, NULL);
	struct store *store;
	struct error error;

	ck_assert_int_eq(symlink(path, unit_path("link")), 0);
	ck_assert_int_eq(store_open(unit_path("link"), "one", 0, &store, &error), -EADDRINUSE);
	ck_assert_ptr_nonnull(strstr(error.text, "cache-id \"one\""));
	ck_assert_int_lt(store_open(unit_path("in"), "", 0, &store, &error), 0);
	ck_assert_ptr_nonnull(strstr(error.text, "not a regular file"));
	instance_stop(&it);
}
END_TEST

static unsigned names_before_crash;

static void assign_and_crash(const char *path)
{
	struct instance it = instance_start(path, "", "10.0.0.0/24", NULL);

	assign_many(it.inet4, 0, 10);
	instance_sync(&it);
	assign_many(it.inet4, 10, names_before_crash - 10);
	raise(SIGKILL);
}

START_TEST(a_crash_gives_no_address_to_a_second_name)
{
	const char *path = unit_path("state");

	names_before_crash = 11 + 120 * (unsigned)_i;
	ck_assert_int_eq(wait_for_child(run_in_child(assign_and_crash, path)), SIGKILL);

	struct instance it = instance_start(path, "", "10.0.0.0/24", NULL);

	ck_assert_str_eq(address_of(it.inet4, 9), "10.0.0.11");
	for (unsigned i = names_before_crash; i < 253; i++)
		ck_assert_uint_ge(assign(it.inet4, 1000 + i).bytes[15], 2 + names_before_crash);
	instance_stop(&it);
}
END_TEST

UNIT_SUITE("store")
{
	tcase_add_test(tests, the_file_has_the_documented_layout);
	tcase_add_test(tests, everything_survives_a_restart);
	tcase_add_test(tests, names_too_long_for_a_key_are_kept_too);
	tcase_add_test(tests, a_changed_range_resets_that_family_only);
	tcase_add_test(tests, churn_keeps_the_maps_one_to_one_and_the_size_level);
	tcase_add_test(tests, a_full_map_grows);
	tcase_add_test(tests, unknown_buckets_go_and_other_ids_stay);
	tcase_add_test(tests, a_newer_file_is_refused_untouched);
	tcase_add_test(tests, a_twin_and_a_directory_are_refused);
	tcase_add_loop_test(tests, a_crash_gives_no_address_to_a_second_name, 0, 3);
}
