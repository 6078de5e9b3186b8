// Any formula of arrays, cell by cell, as formulas.py writes it in postfix notation. One kernel
// that interprets them all spares NVRTC a module for each operation and type.

// As in formulas.py. Integers and truth values are i64 on the stack, and real numbers double.
enum Type { BOOL, UINT8, INT16, INT32, INT64, FLOAT32, FLOAT64 };
enum Operation {
  CONSTANT, POSITION, LOAD,
  TAKE, SEARCH, TO_REAL, TO_WHOLE, ROOT, LOGARITHM, MAGNITUDE,
  ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, AT_MOST, EQUAL, SHIFT_LEFT, SHIFT_RIGHT, AND, OR, XOR,
  CHOOSE,
};
enum Reduction { NONE, SUM, ARGMAX };

struct Step {
  int operation, type;  // the type of an array, or of the operands
  i64 value;            // a constant, or the address of an array
  i64 row_step, column_step;
  i64 extra;  // the step of the index that is taken, or the length of the array that is searched
};

constexpr int MOST_STEPS = 32;
struct Program {
  i64 n_steps;
  Step steps[MOST_STEPS];
};

__device__ inline double real(i64 bits) { return __longlong_as_double(bits); }
__device__ inline i64 bits(double value) { return __double_as_longlong(value); }

// The bits of the nearest float. A plain cast would flush a denormal one, as common.cu explains.
__device__ inline int narrowed(double value) {
  const double magnitude = value < 0 ? -value : value;
  if (!(0 < magnitude && magnitude < 0x1p-126)) return __float_as_int((float)value);
  return (int)(magnitude * 0x1p149 + 0.5) | (int)(bits(value) >> 32 & 1ll << 31);
}

__device__ inline i64 load(const Step& step, i64 index) {
  switch (step.type) {
    case INT16: return ((const short*)step.value)[index];
    case INT32: return ((const int*)step.value)[index];
    case FLOAT32: return bits(widened<double>(((const float*)step.value)[index]));
    case INT64:
    case FLOAT64: return ((const i64*)step.value)[index];
  }
  return ((const unsigned char*)step.value)[index];
}

__device__ inline i64 unary(const Step& step, i64 position, i64 x) {
  switch (step.operation) {
    case TAKE: return load(step, position + x * step.extra);
    case SEARCH: return count_up_to((const i64*)step.value, step.extra, x);
    case TO_REAL: return bits((double)x);
    case TO_WHOLE: return (i64)real(x);
    case ROOT: return bits(sqrt(real(x)));
    case LOGARITHM: return bits(log(real(x)));
  }
  return x & ~(1ull << 63);
}

template <typename T> __device__ inline T arithmetic(int operation, T x, T y) {
  if (operation == DIVIDE) return x / y;
  return operation == ADD ? x + y : operation == SUBTRACT ? x - y : x * y;
}

template <typename T> __device__ inline bool comparison(int operation, T x, T y) {
  return operation == LESS ? x < y : operation == AT_MOST ? x <= y : x == y;
}

__device__ inline i64 binary(const Step& step, i64 x, i64 y) {
  const int operation = step.operation;
  const bool is_real = step.type >= FLOAT32;
  if (operation <= DIVIDE)
    return is_real ? bits(arithmetic(operation, real(x), real(y))) : arithmetic(operation, x, y);
  if (operation <= EQUAL)
    return is_real ? comparison(operation, real(x), real(y)) : comparison(operation, x, y);
  if (operation <= SHIFT_RIGHT) return operation == SHIFT_LEFT ? (i64)((u64)x << y) : x >> y;
  return operation == AND ? x & y : operation == OR ? x | y : x ^ y;
}

// The stack is five variables, with its top first, so that it stays in registers.
__device__ inline i64 value_at(const Program& program, i64 row, i64 column) {
  i64 a = 0, b = 0, c = 0, d = 0, e = 0;
  ROLLED for (int index = 0; index < program.n_steps; ++index) {
    const Step& step = program.steps[index];
    const i64 position = row * step.row_step + column * step.column_step;
    if (step.operation <= LOAD) {
      e = d, d = c, c = b, b = a;
      a = step.operation == LOAD ? load(step, position) : step.value + position;
    } else if (step.operation <= MAGNITUDE) {
      a = unary(step, position, a);
    } else if (step.operation < CHOOSE) {
      a = binary(step, b, a), b = c, c = d, d = e;
    } else {
      a = c ? b : a, b = d, c = e;
    }
  }
  return a;
}

// A thread takes a cell of a result that has `width` columns, or with a `reduction` a whole row of
// real numbers. Cell (i, j) goes to out[i * row_step + j], or else cell j to out[places[j]].
UNTYPED KERNEL evaluate(i64 first, i64 stop, const __grid_constant__ Program program, i64 width,
                        i64 reduction, In<i64> places, i64 row_step, i64 type, Out<void> out) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  const i64 row = reduction ? thread : thread / width;
  const i64 column = reduction ? 0 : thread - row * width;
  i64 result = 0, largest = 0;
  ROLLED for (i64 offset = 0; offset < (reduction ? width : 1); ++offset) {
    const i64 value = value_at(program, row, column + offset);
    if (reduction == NONE) result = value;
    else if (reduction == SUM) result = bits(real(result) + real(value));
    else if (offset == 0 || real(value) > real(largest)) result = offset, largest = value;
  }
  const i64 place = places ? places[thread] : row * row_step + column;
  if (type == FLOAT32) ((int*)out)[place] = narrowed(real(result));
  else if (type >= INT64) ((i64*)out)[place] = result;
  else if (type == INT32) ((int*)out)[place] = (int)result;
  else if (type == INT16) ((short*)out)[place] = (short)result;
  else ((unsigned char*)out)[place] = (unsigned char)result;
}

// Finds the true cells of a mask, of which each thread takes `length`. It runs twice: with null
// `positions` it counts them into `ends`, and once those are summed up it writes the positions.
UNTYPED KERNEL find(i64 first, i64 stop, In<bool> mask, i64 size, i64 length, Out<i64> ends,
                    Out<i64> positions) {
  const i64 thread = thread_number(first);
  if (thread >= stop) return;
  i64 n_found = 0;
  ROLLED for (i64 cell = least(size, (thread + 1) * length) - 1; cell >= thread * length; --cell) {
    if (!mask[cell]) continue;
    ++n_found;
    if (positions) positions[ends[thread] - n_found] = cell;
  }
  if (!positions) ends[thread] = n_found;
}
