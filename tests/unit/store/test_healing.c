#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/text_file.h"
#include "fixture.h"
#include "store/file.h"
#include "store/instances.h"
#include "store/verify.h"

enum {
	PAGE = 4096,
	NAMES = 600
};

enum damage {
	CUT_TO_NOTHING,
	CUT_IN_A_META_PAGE,
	CUT_AFTER_THE_META_PAGES,
	ZERO_THE_DATA,
	SCRAMBLE_THE_DATA,
	SCRAMBLE_ALL,
	REMOVE,
	REMOVE_WITH_ITS_LOCKS,
};

static void overwrite(const char *path, size_t from, size_t to, bool scramble)
{
	int descriptor = open(path, O_WRONLY);
	uint64_t page[PAGE / sizeof(uint64_t)];

	for (; from < to; from += PAGE) {
		for (size_t i = 0; i < ARRAY_SIZE(page); i++)
			page[i] = scramble ? unit_random() : 0;
		REQUIRE(pwrite(descriptor, page, PAGE, (off_t)from) == PAGE);
	}
	close(descriptor);
}

static void inflict(const char *path, enum damage damage)
{
	static const off_t lengths[] = { 0, PAGE + 10, 2 * PAGE };

	if (damage <= CUT_AFTER_THE_META_PAGES)
		ck_assert_int_eq(truncate(path, lengths[damage]), 0);
	else if (damage <= SCRAMBLE_ALL)
		overwrite(path, damage == SCRAMBLE_ALL ? 0 : 2 * PAGE, size_of_file(path),
			  damage != ZERO_THE_DATA);
	else
		ck_assert_int_eq(unlink(path), 0);
	if (damage == REMOVE_WITH_ITS_LOCKS) {
		unlink(unit_path("state-lock"));
		unlink(unit_path("state-instances"));
	}
}

static struct instance start_filled(const char *path)
{
	struct instance it = instance_start_plain(path);

	assign_many(it.inet4, 0, NAMES);
	settings_put(it.settings, BUCKET_SELECTED, "pick", bytes_of_text("away"));
	instance_sync(&it);
	return it;
}

static void make_file(const char *path)
{
	struct instance it = start_filled(path);

	instance_stop(&it);
}

START_TEST(a_damaged_file_is_moved_aside_at_start)
{
	const char *path = unit_path("state");

	make_file(path);
	inflict(path, _i);

	struct instance it = instance_start_plain(path);

	ck_assert_uint_eq(count_moved_aside(path), 1);
	ck_assert_str_eq(text_of(assign(it.inet4, 5)), "198.18.0.2");
	instance_stop(&it);
	ck_assert_int_eq(file_count(path, "fakeip_address"), 1);
}
END_TEST

START_TEST(damage_while_running_is_mended_from_memory)
{
	const char *path = unit_path("state");
	struct instance it = start_filled(path);

	inflict(path, _i);
	assign(it.inet4, NAMES);
	instance_sync(&it);
	ck_assert_uint_eq(count_moved_aside(path), _i < REMOVE);
	ck_assert_int_eq(file_count(path, "fakeip_address"), NAMES + 1);
	ck_assert_int_eq(file_count(path, "selected"), 1);
	instance_stop(&it);
}
END_TEST

/* Damage to a free page is harmless, so either verdict may be right, but only for the whole. */
START_TEST(a_file_that_passes_its_check_has_lost_nothing)
{
	const char *original = unit_path("state");
	struct strbuf bytes = { 0 };
	unsigned refused = 0;
	struct error error;

	make_file(original);
	ck_assert_int_eq(file_read(original, 1 << 24, &bytes, &error), 0);
	for (size_t at = 0; at < bytes.length; at += PAGE) {
		const char *path = unit_write("copy", bytes.data, bytes.length);

		overwrite(path, at, at + PAGE, unit_below(2));

		int result = store_verify(path, &error);

		refused += result == -EBADMSG;
		if (result == -EBADMSG)
			continue;
		ck_assert_msg(result == 0, "%s", error.text);
		for (unsigned i = 0; i < NAMES; i += 50) {
			char text[DNS_NAME_TEXT_MAX];
			uint8_t address[] = { 198, 18, (i + 2) / 256, (i + 2) % 256 };

			REQUIRE(file_has(path, "fakeip_address", (struct bytes){ address, 4 },
					 bytes_of_text(dns_name_format(numbered_name(i), text))));
		}
	}
	ck_assert_uint_ge(refused, 10);
	strbuf_free(&bytes);
}
END_TEST

START_TEST(one_changed_letter_is_noticed)
{
	const char *path = unit_path("state");
	struct strbuf bytes = { 0 };
	struct error error;

	make_file(path);
	ck_assert_int_eq(file_read(path, 1 << 24, &bytes, &error), 0);
	for (char *at = bytes.data; (at = memmem(at, bytes.length - (size_t)(at - bytes.data),
						 "\xc6\x12\0\x09n7.test", 11));)
		at[5] = '8';
	ck_assert_int_eq(store_verify(unit_write("copy", bytes.data, bytes.length), &error),
			 -EBADMSG);
	strbuf_free(&bytes);
}
END_TEST

static int open_a_bucket(UNUSED void *context, struct buckets *buckets)
{
	MDB_dbi handle;

	return buckets_open(buckets, BUCKET_SELECTED, "", &handle);
}

START_TEST(a_file_cut_under_a_transaction_is_survived)
{
	const char *path = unit_path("state");
	struct store_file *file = store_file_new(path, "");
	struct error error;
	bool lost = false;

	make_file(path);
	ck_assert_int_eq(store_file_take_turn(file, false, &lost, &error), 0);
	inflict(path, _i);
	ck_assert_int_eq(store_file_transact(file, true, open_a_bucket, NULL, &error), -EBADMSG);
	store_file_end_turn(file);
	ck_assert_uint_eq(count_moved_aside(path), 1);

	ck_assert(!lost);
	ck_assert_int_eq(store_file_take_turn(file, false, &lost, &error), 0);
	ck_assert(lost);
	ck_assert_int_eq(store_file_transact(file, true, open_a_bucket, NULL, &error), 0);
	store_file_end_turn(file);
	store_file_free(file);
}
END_TEST

static int cut_the_lock_file(void *lock_path, UNUSED struct buckets *buckets)
{
	return truncate(lock_path, 0);
}

START_TEST(a_lock_file_cut_under_a_transaction_spoils_no_later_one)
{
	struct store_file *file = store_file_new(unit_path("state"), "");
	void *lock_path = (void *)unit_path("state-lock");
	struct error error;
	bool lost = false;

	ck_assert_int_eq(store_file_take_turn(file, false, &lost, &error), 0);
	ck_assert_int_eq(store_file_transact(file, true, cut_the_lock_file, lock_path, &error),
			 -EBADMSG);
	store_file_end_turn(file);
	ck_assert_int_eq(store_file_take_turn(file, false, &lost, &error), 0);
	ck_assert_int_eq(store_file_transact(file, true, open_a_bucket, NULL, &error), 0);
	store_file_end_turn(file);
	store_file_free(file);
}
END_TEST

START_TEST(an_old_copy_put_back_is_brought_up_to_date)
{
	const char *path = unit_path("state");
	struct instance it = start_filled(path);
	struct strbuf old = { 0 };
	struct error error;

	ck_assert_int_eq(file_read(path, 1 << 24, &old, &error), 0);
	fakeip_pool_flush(fakeip_family_pool(it.inet4));
	assign(it.inet4, 1);
	instance_sync(&it);
	ck_assert_int_eq(rename(unit_write("old", old.data, old.length), path), 0);
	instance_sync(&it);
	ck_assert_int_eq(file_count(path, "fakeip_address"), 1);
	ck_assert_uint_eq(count_moved_aside(path), 0);
	instance_stop(&it);
	strbuf_free(&old);
}
END_TEST

START_TEST(a_full_disk_is_reported_and_writes_catch_up)
{
	const char *path = unit_path("state");
	struct instance it = start_filled(path);
	struct rlimit limit, lowered;
	struct error error;

	signal(SIGXFSZ, SIG_IGN);
	getrlimit(RLIMIT_FSIZE, &limit);
	lowered = (struct rlimit){ size_of_file(path), limit.rlim_max };
	setrlimit(RLIMIT_FSIZE, &lowered);
	assign_many(it.inet4, NAMES, 20000);
	ck_assert_int_eq(instance_try_sync(&it, &error), -EIO);
	ck_assert_ptr_nonnull(strstr(error.text, "cannot write the state file"));
	ck_assert_uint_gt(instance_status(&it).waiting, 0);

	setrlimit(RLIMIT_FSIZE, &limit);
	instance_sync(&it);
	ck_assert(!*instance_status(&it).problem.text);
	ck_assert_int_eq(file_count(path, "fakeip_address"), NAMES + 20000);
	ck_assert_uint_eq(count_moved_aside(path), 0);
	instance_stop(&it);

	it = instance_start_plain(path);
	ck_assert_str_eq(text_of(assign(it.inet4, NAMES + 20000)), "198.18.80.122");
	instance_stop(&it);
}
END_TEST

START_TEST(a_busy_file_is_waited_for)
{
	const char *path = unit_path("state");
	struct instance it = start_filled(path);
	struct fakeip_grant grant;
	struct instances other;
	struct store *store;
	struct error error;
	unsigned number = NAMES;

	instances_init(&other, path, "other");
	while (instances_take_turn(&other, &error) == -EAGAIN)
		usleep(1000);
	ck_assert_int_eq(store_open(path, "third", 20, &store, &error), -EAGAIN);
	ck_assert_ptr_nonnull(strstr(error.text, "locked by another process"));

	/* Only what is durably set aside may go out meanwhile. */
	for (; fakeip_family_may_assign(it.inet4); number++) {
		REQUIRE(number < 10000);
		fakeip_pool_assign(fakeip_family_pool(it.inet4), numbered_name(number), &grant);
		instance_pump(&it);
	}
	ck_assert_uint_gt(number, NAMES);
	instances_deinit(&other);
	assign(it.inet4, number);
	instance_stop(&it);
	ck_assert_int_eq(file_count(path, "fakeip_address"), number + 1);
}
END_TEST

UNIT_SUITE("healing")
{
	tcase_add_loop_test(tests, a_damaged_file_is_moved_aside_at_start, 0, REMOVE);
	tcase_add_loop_test(tests, damage_while_running_is_mended_from_memory, 0,
			    REMOVE_WITH_ITS_LOCKS + 1);
	tcase_add_test(tests, a_file_that_passes_its_check_has_lost_nothing);
	tcase_add_test(tests, one_changed_letter_is_noticed);
	tcase_add_loop_test(tests, a_file_cut_under_a_transaction_is_survived, 0,
			    ZERO_THE_DATA + 1);
	tcase_add_test(tests, a_lock_file_cut_under_a_transaction_spoils_no_later_one);
	tcase_add_test(tests, an_old_copy_put_back_is_brought_up_to_date);
	tcase_add_test(tests, a_full_disk_is_reported_and_writes_catch_up);
	tcase_add_test(tests, a_busy_file_is_waited_for);
}
