#include "dataplane/cpu_plan.h"
#include "support/unit.h"

#define CPUS(...)                                                                                  \
	((struct config_cpus){ (uint16_t[]){ __VA_ARGS__ },                                        \
			       ARRAY_SIZE(((uint16_t[]){ __VA_ARGS__ })) })

static const struct config_cpus unset;
static struct cpu_machine machine;
static struct cpu_plan plan;
static struct error error;

static void use_machine(const char *affinity, const char *usable)
{
	machine = (struct cpu_machine){ 0 };
	cpu_set_parse(affinity, &machine.affinity);
	cpu_set_parse(usable, &machine.usable);
}

static void check_service(const char *expected, bool shares)
{
	char *text = cpu_set_format(&plan.service);

	ck_assert_str_eq(text, expected);
	ck_assert_int_eq(plan.service_shares, shares);
	free(text);
}

START_TEST(workers_go_near_their_port_and_the_rest_serves)
{
	struct config_port ports[] = { { .name = "a", .queues = 3 }, { .name = "b", .queues = 1 } };

	use_machine("0-7", "0-7");
	cpu_set_parse("2-3\n", &machine.near_port[0]);
	ck_assert_int_eq(cpu_plan_make(&plan, &machine, ports, 2, &unset, &error), 0);
	ck_assert_mem_eq(plan.workers[0], ((uint16_t[]){ 3, 2, 7 }), 3 * sizeof(uint16_t));
	ck_assert_uint_eq(plan.workers[1][0], 6);
	check_service("0-1,4-5", false);
}
END_TEST

START_TEST(named_cpus_are_set_aside_first)
{
	struct config_port ports[] = { { .name = "a", .queues = 1 },
				       { .name = "b", .queues = 1, .cpus = CPUS(3) } };

	use_machine("0-3", "0-3");
	ck_assert_int_eq(cpu_plan_make(&plan, &machine, ports, 2, &CPUS(2), &error), 0);
	ck_assert_uint_eq(plan.workers[0][0], 1);
	ck_assert_uint_eq(plan.workers[1][0], 3);
	check_service("2", false);
}
END_TEST

START_TEST(with_no_cpu_left_the_service_threads_share)
{
	struct config_port port = { .name = "a", .queues = 2 };

	use_machine("0-1", "0-3");
	ck_assert_int_eq(cpu_plan_make(&plan, &machine, &port, 1, &unset, &error), 0);
	check_service("0-1", true);
	ck_assert_int_eq(cpu_plan_make(&plan, &machine, &port, 1, &CPUS(0), &error), 0);
	check_service("0", true);
}
END_TEST

START_TEST(workers_share_only_when_told_to)
{
	struct config_port ports[] = { { .name = "a", .queues = 2 }, { .name = "b", .queues = 1 } };

	use_machine("0-1", "0-1");
	ck_assert_int_eq(cpu_plan_make(&plan, &machine, ports, 2, &unset, &error), -ERANGE);
	ck_assert_ptr_nonnull(strstr(error.text, "port b: too few CPUs"));
	ports[0].queues = 3;
	ports[0].cpus = CPUS(1, 0);
	ports[1].cpus = CPUS(1);
	ck_assert_int_eq(cpu_plan_make(&plan, &machine, ports, 2, &unset, &error), 0);
	ck_assert_mem_eq(plan.workers[0], ((uint16_t[]){ 1, 0, 1 }), 3 * sizeof(uint16_t));
	ck_assert_uint_eq(plan.workers[1][0], 1);
}
END_TEST

START_TEST(isolated_cpus_may_be_named_but_absent_ones_not)
{
	struct config_port port = { .name = "a", .queues = 1, .cpus = CPUS(5) };

	use_machine("0-1", "0-5,8");
	ck_assert_int_eq(cpu_plan_make(&plan, &machine, &port, 1, &unset, &error), 0);
	check_service("0-1", false);
	ck_assert_int_eq(cpu_plan_make(&plan, &machine, &port, 1, &CPUS(7), &error), -EINVAL);
	ck_assert_str_eq(error.text, "service-cpus names CPU 7, which this process cannot use; "
				     "choose among 0-5,8");
}
END_TEST

UNIT_SUITE("cpu_plan")
{
	tcase_add_test(tests, workers_go_near_their_port_and_the_rest_serves);
	tcase_add_test(tests, named_cpus_are_set_aside_first);
	tcase_add_test(tests, with_no_cpu_left_the_service_threads_share);
	tcase_add_test(tests, workers_share_only_when_told_to);
	tcase_add_test(tests, isolated_cpus_may_be_named_but_absent_ones_not);
}
