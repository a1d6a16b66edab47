"""Functions that write small files of each format to a path with any name."""

import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
from scipy.io import savemat


def netcdf(encoding=None, coords=None, **variables):
    def write(path):
        import xarray

        xarray.Dataset(variables, coords).to_netcdf(path, engine="h5netcdf", encoding=encoding)

    return write


def hdf5(**arrays):
    def write(path):
        with h5py.File(path, "w") as file:
            file.update(arrays)

    return write


def matlab(**variables):
    return lambda path: savemat(path, variables, appendmat=False)


def cell(*items):
    return np.fromiter(items, object, len(items))


def sheets(**rows_by_sheet):
    def write(path):
        book = openpyxl.Workbook(write_only=True)
        for name, rows in rows_by_sheet.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(path)

    return write


def workbook(frame, number_format="General"):
    def write(path):
        with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
            frame.to_excel(book, index=False)
            for cell in book.sheets["Sheet1"]["A"]:
                cell.number_format = number_format

    return write


def archive(**texts):
    def write(path):
        with zipfile.ZipFile(path, "w") as file:
            for name, text in texts.items():
                file.writestr(name, text)

    return write
