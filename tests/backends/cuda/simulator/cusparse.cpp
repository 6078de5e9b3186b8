// The part of cuSPARSE that cupyx calls for a CSR matrix with int32 indices times a dense block.
#include "simulator.h"

constexpr int SPARSE_NOT_SUPPORTED = 10;

// Either kind. A dense one is column-major, and a vector is one column.
struct Matrix {
  s64 n_rows, n_columns, step;
  void* values;
  int type;  // 0 for float32, and 1 for float64
  int *starts, *indices;
};

API cusparseCreate(Handle** handle) { return cublasCreate_v2(handle); }
API cusparseDestroy(Handle*) { return SUCCESS; }
API cusparseSetStream(Handle* handle, void* stream) { return cublasSetStream_v2(handle, stream); }
API cusparseCreateMatDescr(u64* description) { return *description = 1, SUCCESS; }
API cusparseDestroyMatDescr(u64) { return SUCCESS; }
API cusparseDestroySpMat(Matrix* matrix) { return delete matrix, SUCCESS; }
API cusparseDestroyDnMat(Matrix* matrix) { return delete matrix, SUCCESS; }
API cusparseDestroyDnVec(Matrix* vector) { return delete vector, SUCCESS; }

API cusparseCreateCsr(Matrix** matrix, s64 n_rows, s64 n_columns, s64, int* starts, int* indices,
                      void* values, int index_type, int, int, int type) {
  if (index_type != 2 || type > 1) return SPARSE_NOT_SUPPORTED;
  return *matrix = new Matrix{n_rows, n_columns, 0, values, type, starts, indices}, SUCCESS;
}

API cusparseCreateDnMat(Matrix** matrix, s64 n_rows, s64 n_columns, s64 step, void* values,
                        int type) {
  return *matrix = new Matrix{n_rows, n_columns, step, values, type}, SUCCESS;
}

API cusparseCreateDnVec(Matrix** vector, s64 length, void* values, int type) {
  return cusparseCreateDnMat(vector, length, 1, length, values, type);
}

// c = a b, or its transpose times b. CuPy's factors are 1 and 0, unless a user gives others.
template <class T>
static int multiply(Handle* handle, bool transposes, T* alpha, Matrix a, Matrix b, T* beta,
                    Matrix c) {
  if (*alpha != 1 || *beta) return SPARSE_NOT_SUPPORTED;
  return call_library(handle->stream, [=] {
    for (s64 column = 0; column < c.n_columns; ++column) {
      T *in = (T*)b.values + column * b.step, *out = (T*)c.values + column * c.step;
      std::fill_n(out, c.n_rows, 0);
      for (s64 row = 0; row < a.n_rows; ++row)
        for (int at = a.starts[row]; at < a.starts[row + 1]; ++at) {
          const s64 other = a.indices[at];
          out[transposes ? other : row] += ((T*)a.values)[at] * in[transposes ? row : other];
        }
    }
  });
}

API cusparseSpMV(Handle* handle, int transposes, void* alpha, Matrix* a, Matrix* b, void* beta,
                 Matrix* c) {
  return a->type ? multiply(handle, transposes, (f64*)alpha, *a, *b, (f64*)beta, *c)
                 : multiply(handle, transposes, (f32*)alpha, *a, *b, (f32*)beta, *c);
}

API cusparseSpMM(Handle* handle, int transposes_a, int transposes_b, void* alpha, Matrix* a,
                 Matrix* b, void* beta, Matrix* c) {
  if (transposes_b) return SPARSE_NOT_SUPPORTED;
  return cusparseSpMV(handle, transposes_a, alpha, a, b, beta, c);
}

API cusparseSpMV_bufferSize(Handle*, int, void*, void*, void*, void*, void*, int, int, u64* size) {
  return *size = 0, SUCCESS;
}

API cusparseSpMM_bufferSize(Handle*, int, int, void*, void*, void*, void*, void*, int, int,
                            u64* size) {
  return *size = 0, SUCCESS;
}

API cusparseXcsr2coo(Handle* handle, int* starts, int, int n_rows, int* rows) {
  return call_library(handle->stream, [=] {
    for (int row = 0; row < n_rows; ++row)
      std::fill(rows + starts[row], rows + starts[row + 1], row);
  });
}
