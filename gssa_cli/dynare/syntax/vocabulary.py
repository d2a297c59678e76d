"""Dynare's words, sorted by what reading a file does with them."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DECLARATIONS = _words("var varexo varexo_det parameters trend_var log_trend_var model_local_variable")
EXOGENOUS = ("varexo", "varexo_det")
DISCOUNT = "optimal_policy_discount_factor"  # the parameter that `ramsey_model` declares

# These compute the steady state, and so run `steady_state_model`, which may set parameters.
STEADY_COMMANDS = _words("steady resid")
# These go on to change parameters, by means that only Dynare has.
CHANGING_COMMANDS = _words("estimation method_of_moments osr")
STOCHASTIC_COMMANDS = _words("stoch_simul ramsey_policy discretionary_policy")
PATH_COMMANDS = _words("simul perfect_foresight_solver occbin_solver")
# In a file without `stoch_simul`, the model is read up to the first of these.
SOLVING_COMMANDS = PATH_COMMANDS | _words(
    """perfect_foresight_with_expectation_errors_solver extended_path
    identification dynare_sensitivity sensitivity calib_smoother forecast"""
)
COMMANDS = (
    STEADY_COMMANDS
    | CHANGING_COMMANDS
    | STOCHASTIC_COMMANDS
    | SOLVING_COMMANDS
    | _words(
        """check model_diagnostics ramsey_model load_params_and_steady_state save_params_and_steady_state
        model_options model_info
        bvar_density bvar_forecast bvar_irf compilation_setup conditional_forecast dsample dynasave dynatype
        evaluate_planner_objective external_function histval_file initval_file initial_condition_decomposition
        model_comparison occbin_graph occbin_setup occbin_write_regimes osr_params perfect_foresight_setup
        perfect_foresight_with_expectation_errors_setup periods plot_conditional_forecast
        plot_shock_decomposition posterior_function prior_function print_bytecode_dynamic_model
        print_bytecode_static_model realtime_shock_decomposition rplot shock_decomposition smoother2histval
        squeeze_shock_decomposition unit_root_vars varexobs write_latex_definitions
        write_latex_dynamic_model write_latex_original_model write_latex_parameter_table
        write_latex_prior_table write_latex_static_model write_latex_steady_state_model collect_latex_files"""
    )
)
SKIPPED_BLOCKS = _words(
    """conditional_forecast_paths epilogue
    filter_initial_state heteroskedastic_shocks init2shocks irf_calibration matched_moments matched_irfs
    matched_irfs_weights moment_calibration deterministic_trends optim_weights
    osr_params_bounds shock_groups svar_identification generate_irfs shock_paths
    perfect_foresight_controlled_paths"""
)

_EDITS = "Make the change in the `model` block itself."
_AUXILIARY = "Write out the equations that it stands for in the `model` block."
REFUSED = {
    "model_replace": _EDITS,
    "model_remove": _EDITS,
    "var_remove": _EDITS,
    "pac_model": _AUXILIARY,
    "pac_target_info": _AUXILIARY,
    "var_expectation_model": _AUXILIARY,
    "markov_switching": "For a Markov chain, write a model file with `chains`.",
    "heterogeneity_dimension": "gssa does not solve models with a distribution of agents.",
}

# MATLAB's commands that may stand without brackets. Any other such word could be a script.
HARMLESS_MATLAB = _words(
    """addpath axis beep box cd clc clear clearvars clf close colorbar colormap dbstop delete diary disp
    drawnow echo figure format global grid hold keyboard lasterr legend mkdir more orient pause pkg print
    profile rehash rmpath rng save set_dynare_seed shg skipline tic title toc warning who whos
    dynare_version send_endogenous_variables_to_workspace send_exogenous_variables_to_workspace
    send_irfs_to_workspace"""
)
