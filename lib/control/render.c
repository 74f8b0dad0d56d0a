#include "control/render.h"

#include <math.h>

#include "base/vec.h"

enum {
	INDENT = 2,
	COLUMN_GAP = 2,
};

struct column {
	const char *name;
	size_t width;
};

struct table {
	VEC(struct column) columns;
	int indent;
};

static void render(struct strbuf *out, json_t *value, int indent);

static bool is_scalar(const json_t *value)
{
	return json_array_size(value) == 0 && json_object_size(value) == 0;
}

static bool is_object(const json_t *value)
{
	return json_is_object(value);
}

static bool is_array_of(const json_t *array, bool (*test)(const json_t *))
{
	for (size_t i = 0; i < json_array_size(array); i++) {
		if (!test(json_array_get(array, i)))
			return false;
	}
	return json_is_array(array);
}

static bool fits_cell(const json_t *value)
{
	return is_scalar(value) || is_array_of(value, is_scalar);
}

static void add_scalar(struct strbuf *out, const json_t *value)
{
	if (json_string_length(value) > 0)
		strbuf_add_printable(out, json_string_value(value));
	else if (json_is_integer(value))
		strbuf_printf(out, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
	else if (json_is_real(value))
		strbuf_printf(out, fabs(json_real_value(value)) < 1e5 ? "%.6g" : "%.0f",
			      json_real_value(value));
	else if (json_is_boolean(value))
		strbuf_add_text(out, json_is_true(value) ? "yes" : "no");
	else
		strbuf_add_text(out, "-");
}

static void add_cell(struct strbuf *out, const json_t *value)
{
	if (json_array_size(value) == 0 || !fits_cell(value)) {
		add_scalar(out, value);
		return;
	}
	for (size_t i = 0; i < json_array_size(value); i++) {
		strbuf_add_text(out, i ? "," : "");
		add_scalar(out, json_array_get(value, i));
	}
}

/** The characters, not bytes, from @p start on. */
static size_t width_from(const struct strbuf *text, size_t start)
{
	size_t width = 0;

	for (size_t i = start; i < text->length; i++)
		width += (text->data[i] & 0xc0) != 0x80;
	return width;
}

static struct column *column_named(struct table *table, const char *name)
{
	VEC_FOREACH(column, &table->columns) {
		if (strcmp(column->name, name) == 0)
			return column;
	}
	VEC_PUSH(&table->columns, (struct column){ name, strlen(name) });
	return &table->columns.items[table->columns.count - 1];
}

static void measure_row(struct table *table, json_t *row)
{
	struct strbuf cell = { 0 };
	const char *name;
	json_t *value;

	json_object_foreach(row, name, value) {
		if (!fits_cell(value))
			continue;

		struct column *column = column_named(table, name);

		strbuf_clear(&cell);
		add_cell(&cell, value);
		column->width = MAX(column->width, width_from(&cell, 0));
	}
	strbuf_free(&cell);
}

/** The header if @p row is NULL. */
static void add_row(struct strbuf *out, const struct table *table, const json_t *row)
{
	int gap = table->indent;

	VEC_FOREACH(column, &table->columns) {
		strbuf_printf(out, "%*s", gap, "");

		size_t start = out->length;

		if (row)
			add_cell(out, json_object_get(row, column->name));
		else
			strbuf_add_printable(out, column->name);
		gap = MAX((int)column->width - (int)width_from(out, start), 0) + COLUMN_GAP;
	}
	if (table->columns.count > 0)
		strbuf_add_text(out, "\n");
}

static void render_member(struct strbuf *out, const char *name, json_t *value, int indent)
{
	strbuf_printf(out, "%*s", indent, "");
	strbuf_add_printable(out, name);
	if (is_scalar(value)) {
		strbuf_add_text(out, " ");
		add_scalar(out, value);
	}
	strbuf_add_text(out, "\n");
	if (!is_scalar(value))
		render(out, value, indent + INDENT);
}

static void render_table(struct strbuf *out, json_t *rows, int indent)
{
	struct table table = { .indent = indent };
	const char *name;
	json_t *row, *value;
	size_t index;

	json_array_foreach(rows, index, row)
		measure_row(&table, row);
	add_row(out, &table, NULL);
	json_array_foreach(rows, index, row) {
		add_row(out, &table, row);
		json_object_foreach(row, name, value) {
			if (!fits_cell(value))
				render_member(out, name, value, indent + INDENT);
		}
	}
	VEC_FREE(&table.columns);
}

static void render(struct strbuf *out, json_t *value, int indent)
{
	const char *name;
	json_t *item;
	size_t index;

	if (json_is_object(value)) {
		json_object_foreach(value, name, item)
			render_member(out, name, item, indent);
	} else if (is_array_of(value, is_object)) {
		render_table(out, value, indent);
	} else if (json_is_array(value)) {
		json_array_foreach(value, index, item)
			render(out, item, is_scalar(item) ? indent : indent + INDENT);
	} else {
		strbuf_printf(out, "%*s", indent, "");
		add_scalar(out, value);
		strbuf_add_text(out, "\n");
	}
}

void render_text(struct strbuf *out, json_t *value)
{
	render(out, value, 0);
}
