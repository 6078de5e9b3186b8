// Numbering distinct strings with a hash table whose cache misses overlap. A slot holds the first
// 16 bytes of its string, and the slots of a batch of strings are fetched ahead of time.
#include "rows.h"

// String i is text[bounds[i * step] + gap : bounds[i * step + 1]]. As Arrow holds strings, the step
// is 1 and the gap 0. For a field of a table they are its width, and 1 for the separator.
struct Strings {
  Array bounds, text;
};

// The strings seen so far, and a power of two of slots.
struct Dictionary {
  Array slots, bounds, text;
  Array count;  // one number: how many strings there are
};

namespace {

constexpr int BATCH = 64;

struct Slot {
  Int number;  // the string's code + 1; 0 if the slot is free
  Int length;
  uint64_t head[2];
};

using Head = Simd<uint64_t, 16>::Vector;

// Up to 16 of the `length` bytes at `text`, and zeros. Nothing is read from `end` on.
INLINE Head head_of(const char* text, Int length, const char* end) {
  static constexpr uint64_t MASK[4] = {~0ull, ~0ull, 0, 0};
  length = std::min<Int>(length, 16);
  Head bytes, mask;
  if (end - text >= 16) {
    std::memcpy(&bytes, text, 16);
  } else {
    char last[16] = {};
    std::copy_n(text, length, last);
    std::memcpy(&bytes, last, 16);
  }
  std::memcpy(&mask, reinterpret_cast<const char*>(MASK) + 16 - length, 16);
  return bytes & mask;
}

INLINE uint64_t mix(uint64_t state, uint64_t word) {
  state = (state ^ word) * 0x9E3779B97F4A7C15;
  return state ^ state >> 32;
}

struct Lookup {
  const char* text;
  Int length;
  uint64_t head[2], hash;

  static INLINE Lookup of(const char* text, Int length, const char* end) {
    const Head head = head_of(text, length, end);
    uint64_t hash = mix(mix(length, head[0]), head[1]);
    for (Int done = 16; done < length; done += 16) {
      const Head more = head_of(text + done, length - done, end);
      hash = mix(mix(hash, more[0]), more[1]);
    }
    return {text, length, {head[0], head[1]}, mix(hash, 0)};
  }

  INLINE bool matches(const Slot& slot, const Int* bounds, const char* known) const {
    if ((slot.length ^ length) | (slot.head[0] ^ head[0]) | (slot.head[1] ^ head[1])) return false;
    return length <= 16 || !std::memcmp(known + bounds[slot.number - 1], text, length);
  }
};

template <class Bound>
Int encode(const Strings& strings, Int step, Int gap, const Dictionary& dictionary, int32_t* codes,
           Int n_strings) {
  const Bound* starts = strings.bounds.as<Bound>();
  const char *text = strings.text.as<char>(), *end = text + strings.text.length;
  Slot* slots = dictionary.slots.as<Slot>();
  Int* bounds = dictionary.bounds.as<Int>();
  char* known = dictionary.text.as<char>();
  Int& n_known = *dictionary.count.as<Int>();
  const uint64_t mask = dictionary.slots.length - 1;
  const Int most = dictionary.bounds.length - 1;

  Lookup batch[BATCH];
  for (Int first = 0; first < n_strings; first += BATCH) {
    const Int count = std::min<Int>(BATCH, n_strings - first);
    for (Int i = 0; i < count; i++) {
      const Bound* ends = starts + (first + i) * step;
      batch[i] = Lookup::of(text + (ends[0] + gap), ends[1] - ends[0] - gap, end);
      prefetch<1>(slots + (batch[i].hash & mask));
    }
    for (Int i = 0; i < count; i++) {
      const Lookup& lookup = batch[i];
      uint64_t at = lookup.hash & mask;
      while (slots[at].number && !lookup.matches(slots[at], bounds, known)) at = (at + 1) & mask;
      if (!slots[at].number) {
        const Int used = bounds[n_known];
        if (n_known == most || used + lookup.length > dictionary.text.length) return first + i;
        std::copy_n(lookup.text, lookup.length, known + used);
        bounds[++n_known] = used + lookup.length;
        slots[at] = {n_known, lookup.length, {lookup.head[0], lookup.head[1]}};
      }
      codes[first + i] = slots[at].number - 1;
    }
  }
  return n_strings;
}

}  // namespace

// Gives each string its code, until the dictionary is full. Returns how many got one.
KERNEL Int number_strings(const Strings& strings, Int step, Int gap, const Dictionary& dictionary,
                          const Array& codes) {
  Int n_done = 0;
  with_index(strings.bounds, [&](auto bound) {
    using Bound = decltype(bound);
    n_done = encode<Bound>(strings, step, gap, dictionary, codes.as<int32_t>(), codes.length);
  });
  return n_done;
}
