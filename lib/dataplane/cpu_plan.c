#include "dataplane/cpu_plan.h"

#include <ctype.h>

#include "base/strbuf.h"

void cpu_set_parse(const char *text, cpu_set_t *set)
{
	CPU_ZERO(set);
	while (isdigit((unsigned char)*text)) {
		char *end;
		unsigned long first = strtoul(text, &end, 10);
		unsigned long last = *end == '-' ? strtoul(end + 1, &end, 10) : first;

		for (unsigned long cpu = first; cpu <= last && cpu < CPU_SETSIZE; cpu++)
			CPU_SET(cpu, set);
		text = *end == ',' ? end + 1 : end;
	}
}

char *cpu_set_format(const cpu_set_t *set)
{
	struct strbuf text = { 0 };

	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (!CPU_ISSET(cpu, set))
			continue;
		strbuf_printf(&text, "%s%d", text.length ? "," : "", cpu);
		if (!CPU_ISSET(cpu + 1, set))
			continue;
		while (CPU_ISSET(cpu + 1, set))
			cpu++;
		strbuf_printf(&text, "-%d", cpu);
	}
	return text.data ? text.data : xstrdup("");
}

int cpu_machine_read(struct cpu_machine *machine, struct error *error)
{
	cpu_set_t all;

	/* Asking for every CPU leaves those that are online and within our cpuset. */
	memset(&all, 0xff, sizeof(all));
	if (sched_getaffinity(0, sizeof(all), &machine->affinity) ||
	    sched_setaffinity(0, sizeof(all), &all) ||
	    sched_getaffinity(0, sizeof(all), &machine->usable) ||
	    sched_setaffinity(0, sizeof(all), &machine->affinity))
		return error_errno(error, "cannot find out which CPUs may be used");
	return 0;
}

cpu_set_t cpu_set_without(const cpu_set_t *set, const cpu_set_t *removed)
{
	cpu_set_t result;

	CPU_AND(&result, set, removed);
	CPU_XOR(&result, &result, set);
	return result;
}

/** The highest CPU of @p set, one of @p preferred if possible, or -1. The kernel favours CPU 0. */
static int choose(const cpu_set_t *set, const cpu_set_t *preferred)
{
	int chosen = -1;

	for (int cpu = CPU_SETSIZE - 1; cpu >= 0; cpu--) {
		if (!CPU_ISSET(cpu, set))
			continue;
		if (CPU_ISSET(cpu, preferred))
			return cpu;
		chosen = MAX(chosen, cpu);
	}
	return chosen;
}

static int add_named(cpu_set_t *set, const struct config_cpus *cpus, const cpu_set_t *usable,
		     const char *what, const char *name, struct error *error)
{
	VEC_FOREACH(cpu, cpus) {
		if (!CPU_ISSET(*cpu, usable)) {
			char *list = cpu_set_format(usable);

			error_set(
				error, -EINVAL,
				"%s%s names CPU %u, which this process cannot use; choose among %s",
				what, name, *cpu, list);
			free(list);
			return -EINVAL;
		}
		CPU_SET(*cpu, set);
	}
	return 0;
}

static int place_port(struct cpu_plan *plan, const struct cpu_machine *machine,
		      const struct config_port *port, size_t index, cpu_set_t *taken,
		      struct error *error)
{
	for (unsigned queue = 0; queue < port->queues; queue++) {
		if (port->cpus.count) {
			plan->workers[index][queue] = port->cpus.items[queue % port->cpus.count];
			continue;
		}
		cpu_set_t untaken = cpu_set_without(&machine->affinity, taken);
		cpu_set_t idle = cpu_set_without(&untaken, &plan->service);
		int cpu = choose(CPU_COUNT(&idle) ? &idle : &untaken, &machine->near_port[index]);

		if (cpu < 0)
			return error_set(
				error, -ERANGE,
				"port %s: too few CPUs: each queue needs its own, and this "
				"process has %d; lower -queues, allow it more CPUs, or "
				"share CPUs by naming them with -cpus",
				port->name, CPU_COUNT(&machine->affinity));
		plan->workers[index][queue] = (uint16_t)cpu;
		CPU_SET(cpu, taken);
	}
	return 0;
}

int cpu_plan_make(struct cpu_plan *plan, const struct cpu_machine *machine,
		  const struct config_port *ports, size_t port_count,
		  const struct config_cpus *service, struct error *error)
{
	cpu_set_t taken, shared;

	CPU_ZERO(&taken);
	CPU_ZERO(&plan->service);
	int result =
		add_named(&plan->service, service, &machine->usable, "service-cpus", "", error);

	for (size_t i = 0; !result && i < port_count; i++)
		result = add_named(&taken, &ports[i].cpus, &machine->usable, "-cpus of port ",
				   ports[i].name, error);
	for (size_t i = 0; !result && i < port_count; i++)
		result = place_port(plan, machine, &ports[i], i, &taken, error);
	if (result)
		return result;

	if (!service->count)
		plan->service = cpu_set_without(&machine->affinity, &taken);
	if (!CPU_COUNT(&plan->service))
		plan->service = machine->affinity;
	CPU_AND(&shared, &plan->service, &taken);
	plan->service_shares = CPU_COUNT(&shared) > 0;
	return 0;
}
